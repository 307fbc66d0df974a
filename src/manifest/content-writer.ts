import { breathe, deferFailure, deferred } from '../base/async.js';
import { asBuffer, copyShared, EMPTY, MiB } from '../base/bytes.js';
import { Chunker } from '../cdc/chunker.js';
import { FINGERPRINT_BYTES } from '../pool/fingerprint-set.js';
import type { Chunk } from '../pool/packer.js';
import { hashPieces, PIECE, type Pieces } from '../pool/workers/piece-tasks.js';
import type { ThreadDigest } from '../pool/workers/thread-digest.js';
import type { WriteSession } from '../pool/write-session.js';
import { Builder } from './builder.js';
import type { Entry } from './node.js';

/** Pieces that are hashed together, and all that happens to the manifest between them. */
interface Block {
  buffer: Buffer | undefined;
  filled: number;
  zeros: number;
  pieces: Pieces;
  chunks: { entry: Entry; bytes: Buffer }[];
  steps: (Entry | (() => void))[];
}

const BLOCKS_IN_FLIGHT = 6;
const MAX_BLOCK_STEPS = 4096;
/** A long run of zeros goes into a digest as it grows, or its end would be one long wait. */
const MAX_BLOCK_ZEROS = 4 * MiB;

function emptyBlock(): Block {
  return { buffer: undefined, filled: 0, zeros: 0, pieces: { lengths: [], kinds: [] }, chunks: [], steps: [] };
}

/**
 * Turns bytes into manifests: chunks them, has them hashed, hands them to the session and builds the nodes.
 * It writes any number of contents one after another, and small ones share the work. Calls must not overlap.
 */
export class ContentWriter {
  readonly session: WriteSession;
  readonly chunker: Chunker;
  readonly #digest: ThreadDigest | undefined;
  /** How much of the chunker's pending run of zeros the digest has had. */
  #digestedZeros = 0;
  #isFinishing = false;
  #builder: Builder;
  #block: Block = emptyBlock();
  #built: Promise<unknown> = Promise.resolve();
  readonly #inFlight: Promise<void>[] = [];

  /** `digest` is given all the bytes that are written. */
  constructor(session: WriteSession, digest?: ThreadDigest) {
    this.session = session;
    this.#digest = digest;
    this.#builder = this.#newBuilder();
    this.chunker = new Chunker(session.pool.geometry, {
      chunk: (bytes) => this.#addChunk(bytes),
      inline: (bytes) => this.#addStep({ length: bytes.length, inline: this.#keep(PIECE.inline, bytes) }),
      zeros: (length) => {
        this.#digestZeros(length);
        this.#digestedZeros = 0;
        this.#addStep({ length });
      },
    });
  }

  /** Takes a slice of about a MiB at most, copies it before it returns, and resolves when there is room for more. */
  write(bytes: Uint8Array): Promise<void> {
    this.chunker.push(bytes);
    this.#digestZeros(this.chunker.pendingZeros);
    return this.ready();
  }

  async ready(): Promise<void> {
    while (this.#inFlight.length > BLOCKS_IN_FLIGHT) await this.#inFlight.shift();
    await this.session.ready();
    await breathe();
  }

  /** Adds an entry whose chunk, if it has one, the session already has or borrows. The chunker must be empty. */
  addEntry(entry: Entry): void {
    this.#addStep(entry);
  }

  /**
   * Ends the current content and begins the next. The root arrives only once its block is full or `settle` is called,
   * so do not wait for it before that; if the write fails it never arrives, and `ready` or `settle` throws.
   */
  end(): Promise<Buffer> {
    const root = deferred<Buffer>();
    this.chunker.cut();
    this.#addStep(() => {
      root.resolve(this.#builder.finish());
      this.#builder = this.#newBuilder();
    });
    return root.promise;
  }

  /** Waits until all pieces cut so far are in the manifest, and returns its builder. */
  async settle(): Promise<Builder> {
    this.#sealBlock();
    await Promise.all(this.#inFlight.splice(0));
    return this.#builder;
  }

  /** Ends the current content and returns its root. Its chunks can be read once the session has been flushed. */
  async finish(): Promise<Buffer> {
    this.#isFinishing = true;
    const root = this.end();
    this.#isFinishing = false;
    await this.settle();
    return root;
  }

  #newBuilder(): Builder {
    return new Builder('manifest', this.session.pool.geometry.fanout, (node) => this.session.addNode(node));
  }

  #addChunk(bytes: Buffer): void {
    const chunk = { entry: { length: bytes.length, fingerprint: undefined }, bytes: this.#keep(PIECE.chunk, bytes) };
    this.#block.chunks.push(chunk);
    this.#addStep(chunk.entry);
  }

  /** Copies a piece into the block. The copy lasts until the block's steps have been taken. */
  #keep(kind: number, bytes: Buffer): Buffer {
    const { blocks } = this.session.pool;
    if (this.#block.filled + bytes.length > (this.#block.buffer?.length ?? blocks.size)) this.#sealBlock();
    const block = this.#block;
    // Many small puts at once would each hold a whole block for their only piece.
    block.buffer ??= this.#isFinishing ? Buffer.allocUnsafe(bytes.length) : blocks.take();
    copyShared(bytes, block.buffer, block.filled);
    block.filled += bytes.length;
    block.pieces.kinds.push(kind);
    block.pieces.lengths.push(bytes.length);
    return block.buffer.subarray(block.filled - bytes.length, block.filled);
  }

  #digestZeros(runSoFar: number): void {
    const length = runSoFar - this.#digestedZeros;
    if (!this.#digest || length === 0) return;
    this.#digestedZeros = runSoFar;
    this.#block.pieces.kinds.push(PIECE.zeros);
    this.#block.pieces.lengths.push(length);
    this.#block.zeros += length;
    if (this.#block.zeros >= MAX_BLOCK_ZEROS) this.#sealBlock();
  }

  #addStep(step: Block['steps'][number]): void {
    if (this.#block.steps.push(step) >= MAX_BLOCK_STEPS) this.#sealBlock();
  }

  #sealBlock(): void {
    const block = this.#block;
    if (block.steps.length === 0 && block.zeros === 0) return;
    this.#block = emptyBlock();
    const hashed = deferFailure(this.#hash(block));
    const built = this.#built.then(async () => {
      const chunks = await hashed;
      await breathe();
      const stored = chunks.length > 0 ? this.session.add('data', chunks) : undefined;
      for (const step of block.steps) {
        if (typeof step === 'function') step();
        else this.#builder.addEntry(step);
      }
      return { stored };
    });
    this.#built = built;
    const done = built.then(async ({ stored }) => {
      await stored;
      if (block.buffer) this.session.pool.blocks.give(block.buffer);
    });
    this.#inFlight.push(deferFailure(done));
  }

  async #hash({ buffer, filled, pieces, chunks }: Block): Promise<Chunk[]> {
    if (!this.#digest && chunks.length === 0) return [];
    const kept = buffer?.subarray(0, filled) ?? EMPTY;
    const hashing = this.#digest?.add(kept, pieces) ?? this.session.pool.workers.run(hashPieces, kept, pieces);
    const fingerprints = asBuffer(await hashing);
    return chunks.map(({ entry, bytes }, index) => {
      entry.fingerprint = fingerprints.subarray(index * FINGERPRINT_BYTES, (index + 1) * FINGERPRINT_BYTES);
      return { fingerprint: entry.fingerprint, bytes };
    });
  }
}
