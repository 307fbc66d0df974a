import { breathe, deferFailure, noop } from '../base/async.js';
import { asBuffer, copyShared, KiB, MiB } from '../base/bytes.js';
import { ChunkjetError } from '../base/errors.js';
import { newBlobId } from './blob-id.js';
import { FINGERPRINT_BYTES } from './fingerprint-set.js';
import { ENTRY_BYTES, writeEntry } from './index/entries.js';
import {
  CHUNK_HEADER_BYTES,
  type ChunkHeader,
  FRAME_HEADER_BYTES,
  type Frame,
  frameLength,
  PACK_HEADER,
  RAW,
  writeFrame,
  ZSTD,
} from './pack.js';
import type { ChunkKind, Pool } from './pool.js';
import { compressInPlace } from './workers/chunk-tasks.js';

export interface Chunk {
  fingerprint: Buffer;
  bytes: Buffer;
  /** Of a node: how much content it holds itself. */
  inlineBytes?: number | undefined;
}

/** A pack that is stored but not yet in the index. */
export interface UploadedPack {
  id: string;
  bytes: number;
  entries: Buffer;
}

export interface PackedFrame {
  chunks: ChunkHeader[];
  frameOffset: number;
  frameLength: number;
}

interface OpenFrame {
  block: Buffer;
  filled: number;
  chunks: ChunkHeader[];
}

interface OpenPack {
  buffer: Buffer;
  filled: number;
  frames: PackedFrame[];
}

const MAX_FRAME_BYTES = 1000 * KiB;
/** Frames being compressed at once: enough that no thread waits while the calling one is busy. */
const FRAMES_PER_THREAD = 2;
const SPARE_FRAMES = 5;
const UPLOAD_WINDOW_BYTES = 24 * MiB;

/** Turns chunks of one kind into frames, frames into packs, and uploads the packs, with each stage overlapping. */
export class Packer {
  readonly #pool: Pool;
  readonly #packBytes: number;
  readonly #frameBytes: number;
  readonly #onUploaded: (pack: UploadedPack) => void;
  readonly #uploads = new Set<Promise<void>>();
  /** Frames being compressed, oldest first. */
  readonly #sealed: Promise<{ frame: Frame; block?: Buffer }>[] = [];
  #frame: OpenFrame | undefined;
  #pack: OpenPack | undefined;
  #failure: { error: unknown } | undefined;

  /** Calls must not overlap. */
  constructor(pool: Pool, kind: ChunkKind, onUploaded: (pack: UploadedPack) => void) {
    this.#pool = pool;
    this.#packBytes = pool.packBytes(kind);
    // Two frames that do not compress fill a pack.
    this.#frameBytes = Math.min(MAX_FRAME_BYTES, (this.#packBytes - PACK_HEADER.length) / 2 - FRAME_HEADER_BYTES);
    this.#onUploaded = onUploaded;
  }

  /** It is done with the chunks' bytes when it settles. */
  async add(chunks: Chunk[]): Promise<void> {
    for (const { fingerprint, bytes } of chunks) {
      const open = this.#frame;
      if (open && open.filled + bytes.length + (open.chunks.length + 1) * CHUNK_HEADER_BYTES > this.#frameBytes) {
        this.#sealFrame();
        await this.#packSealed(FRAMES_PER_THREAD * this.#pool.workers.limit + SPARE_FRAMES);
      }
      const frame = this.#frameWithRoom(bytes.length);
      copyShared(bytes, frame.block, frame.filled);
      frame.filled += bytes.length;
      frame.chunks.push({ fingerprint, length: bytes.length });
    }
  }

  /** Adds a frame that is encoded already. */
  async addFrame(frame: Frame): Promise<void> {
    this.#sealed.push(Promise.resolve({ frame }));
    await this.#packSealed(0);
  }

  /** Gives up the chunks of an open frame that would be a pack of its own, so that they can share one with others. */
  takeLoose(): Chunk[] {
    const open = this.#frame;
    if (!open || this.#pack || this.#sealed.length > 0) return [];
    this.#frame = undefined;
    const content = Buffer.from(open.block.subarray(0, open.filled));
    this.#pool.blocks.give(open.block);
    let at = 0;
    return open.chunks.map(({ fingerprint, length }) => {
      at += length;
      return { fingerprint, bytes: content.subarray(at - length, at) };
    });
  }

  /** Uploads everything that has been added. */
  async flush(): Promise<void> {
    this.#sealFrame();
    await this.#packSealed(0);
    await this.#upload();
    await this.settle();
    this.#throwIfFailed();
  }

  /** Waits for the uploads that have begun, however they end. */
  async settle(): Promise<void> {
    await Promise.all(this.#uploads);
  }

  /** A writer's first chunk gets no more memory than it needs, since many small puts may be open at once. */
  #frameWithRoom(length: number): OpenFrame {
    const isFirst = !this.#frame && !this.#pack && this.#sealed.length === 0;
    this.#frame ??= { block: isFirst ? Buffer.allocUnsafe(length) : this.#pool.blocks.take(), filled: 0, chunks: [] };
    return isFirst ? this.#frame : this.#inSharedBlock(this.#frame);
  }

  #inSharedBlock(frame: OpenFrame): OpenFrame {
    if (this.#pool.blocks.isOwnKind(frame.block)) return frame;
    const content = frame.block;
    frame.block = this.#pool.blocks.take();
    copyShared(content, frame.block, 0);
    return frame;
  }

  #sealFrame(): void {
    if (!this.#frame) return;
    const { block, filled, chunks } = this.#inSharedBlock(this.#frame);
    this.#frame = undefined;
    const compressed = this.#pool.workers.run(compressInPlace, block.subarray(0, filled), undefined).then((length) => ({
      frame: { codec: length < filled ? ZSTD : RAW, chunks, payload: block.subarray(0, length) },
      block,
    }));
    this.#sealed.push(deferFailure(compressed));
  }

  async #packSealed(leave: number): Promise<void> {
    while (this.#sealed.length > leave) {
      const { frame, block } = await (this.#sealed.shift() as Promise<{ frame: Frame; block?: Buffer }>);
      await breathe();
      const length = frameLength(frame);
      if (PACK_HEADER.length + length > this.#pool.packs.size) throw frameTooLarge(length, this.#pool);
      if (this.#pack && this.#pack.filled + length > this.#packBytes) await this.#upload();
      if (!this.#pack) {
        const buffer = this.#pool.packs.take();
        this.#pack = { buffer, filled: PACK_HEADER.copy(buffer), frames: [] };
      }
      writeFrame(this.#pack.buffer, this.#pack.filled, frame);
      this.#pack.frames.push({ chunks: frame.chunks, frameOffset: this.#pack.filled, frameLength: length });
      this.#pack.filled += length;
      if (block) this.#pool.blocks.give(block);
    }
  }

  async #upload(): Promise<void> {
    const pack = this.#pack;
    if (!pack) return;
    this.#pack = undefined;
    const { uploads, packs, backend } = this.#pool;
    while (uploads.size >= Math.min(32, UPLOAD_WINDOW_BYTES / packs.size)) await uploads.values().next().value;
    this.#throwIfFailed();
    const id = newBlobId();
    const upload: Promise<void> = backend.blobs
      .put({ kind: 'pack', id, part: 0 }, pack.buffer.subarray(0, pack.filled))
      .then(() => this.#onUploaded({ id, bytes: pack.filled, entries: entriesOfPack(id, pack.frames) }))
      .catch((error: unknown) => {
        this.#failure ??= { error };
      })
      .then(() => {
        packs.give(pack.buffer);
        uploads.delete(upload);
        this.#uploads.delete(upload);
      }, noop);
    uploads.add(upload);
    this.#uploads.add(upload);
  }

  #throwIfFailed(): void {
    if (this.#failure) throw this.#failure.error;
  }
}

/** Chunks that lie one after another, as do their fingerprints. */
export function chunksIn(block: Buffer, lengths: number[], fingerprints: Uint8Array): Chunk[] {
  const all = asBuffer(fingerprints);
  let at = 0;
  return lengths.map((length, index) => {
    at += length;
    const fingerprint = all.subarray(index * FINGERPRINT_BYTES, (index + 1) * FINGERPRINT_BYTES);
    return { fingerprint, bytes: block.subarray(at - length, at) };
  });
}

export function entriesOfPack(pack: string, frames: PackedFrame[]): Buffer {
  const entries = Buffer.allocUnsafe(frames.reduce((sum, frame) => sum + frame.chunks.length, 0) * ENTRY_BYTES);
  let at = 0;
  for (const { chunks, frameOffset, frameLength } of frames) {
    for (const { fingerprint, length } of chunks) {
      writeEntry(entries, at, fingerprint, { pack, frameOffset, frameLength, length });
      at += ENTRY_BYTES;
    }
  }
  return entries;
}

function frameTooLarge(length: number, pool: Pool): ChunkjetError {
  return new ChunkjetError(
    'PAYLOAD_LIMIT',
    `A chunk needs a message of ${length} bytes, but the server takes ${pool.backend.limits.blobBytes}. ` +
      "Raise the server's max_payload to 1MB.",
  );
}
