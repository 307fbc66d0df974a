import { constants } from 'node:buffer';
import { Readable, type Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { abortable, noop } from './async.js';
import { copyShared } from './bytes.js';
import { ChunkjetError } from './errors.js';
import { replaceFile } from './replace-file.js';
import type { TransferOptions } from './source.js';

/**
 * Opens the bytes of a download as batches of pieces. The pieces may be shared with a cache, so they are never changed,
 * and their memory may be used again once the batch after the next has been asked for.
 * `existingFile` names a local file that may already hold some of them.
 * @internal
 */
export type OpenPieces = (existingFile?: string) => AsyncIterable<Buffer[]>;

/** @internal */
export interface DownloadOptions extends TransferOptions {
  /** Nothing else holds the pieces, so the reader gets them without a copy. */
  unshared?: boolean | undefined;
}

/** The bytes of one version. Nothing is fetched until they are read, and they can be read more than once. */
export class Download<Info> implements AsyncIterable<Uint8Array> {
  readonly info: Info;
  /** How many bytes this download yields: the object's size, or the range's. */
  readonly length: number;
  readonly #open: OpenPieces;
  readonly #options: DownloadOptions;

  /** @internal */
  constructor(info: Info, length: number, open: OpenPieces, options: DownloadOptions = {}) {
    this.info = info;
    this.length = length;
    this.#open = open;
    this.#options = options;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    for await (const pieces of this.pieces()) {
      if (this.#options.unshared) yield* pieces;
      else yield copyOf(pieces);
    }
  }

  async bytes(): Promise<Uint8Array> {
    return this.#whole(constants.MAX_LENGTH);
  }

  /** The bytes decoded as UTF-8. */
  async text(): Promise<string> {
    return (await this.#whole(constants.MAX_STRING_LENGTH)).toString();
  }

  stream(): Readable {
    return Readable.from(this, { objectMode: false });
  }

  webStream(): ReadableStream<Uint8Array> {
    const pieces = this[Symbol.asyncIterator]();
    return new ReadableStream({
      async pull(controller): Promise<void> {
        const next = await pieces.next();
        if (next.done) controller.close();
        else controller.enqueue(next.value);
      },
      async cancel(): Promise<void> {
        await pieces.return(undefined);
      },
    });
  }

  /** Writes everything to a Node or web stream, and ends it. */
  async pipeTo(destination: Writable | WritableStream<Uint8Array>): Promise<void> {
    const done =
      'getWriter' in destination ? this.webStream().pipeTo(destination) : pipeline(this.stream(), destination);
    await abortable(done, this.#options.signal);
  }

  /**
   * Writes beside `path` and renames at the end, so a failure leaves the old file.
   * Chunks of an extended object that the old file already holds are not fetched.
   */
  async toFile(path: string): Promise<void> {
    await replaceFile(path, (existingFile) => this.pieces(existingFile));
  }

  /**
   * The bytes without a copy, for consumers that only read them, and are done with a batch before they ask for the one
   * after the next.
   * @internal
   */
  async *pieces(existingFile?: string): AsyncGenerator<Buffer[]> {
    const { signal, onProgress } = this.#options;
    const batches = this.#open(existingFile)[Symbol.asyncIterator]();
    let bytes = 0;
    try {
      for (;;) {
        const next = await abortable(batches.next(), signal);
        if (next.done) return;
        for (const piece of next.value) bytes += piece.length;
        yield next.value;
        onProgress?.({ bytes, total: this.length });
      }
    } finally {
      batches.return?.().catch(noop);
    }
  }

  async #whole(limit: number): Promise<Buffer> {
    if (this.length > limit) {
      throw new ChunkjetError(
        'LIMIT_EXCEEDED',
        `${this.length} bytes do not fit in one value (the limit is ${limit}). Use stream() or toFile().`,
      );
    }
    const whole = Buffer.alloc(this.length);
    let filled = 0;
    for await (const pieces of this.pieces()) {
      filled = copyInto(whole, filled, pieces);
    }
    return whole;
  }
}

function copyOf(pieces: Buffer[]): Buffer {
  const copy = Buffer.allocUnsafe(pieces.reduce((sum, piece) => sum + piece.length, 0));
  copyInto(copy, 0, pieces);
  return copy;
}

/** Returns where the pieces end. */
function copyInto(target: Buffer, start: number, pieces: Buffer[]): number {
  let at = start;
  for (const piece of pieces) {
    copyShared(piece, target, at);
    at += piece.length;
  }
  return at;
}
