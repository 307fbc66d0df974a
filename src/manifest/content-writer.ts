import { breathe, deferFailure, deferred } from '../base/async.js';
import { copyShared } from '../base/bytes.js';
import { Chunker } from '../cdc/chunker.js';
import { type Chunk, chunksIn } from '../pool/packer.js';
import { hashChunks } from '../pool/workers/chunk-tasks.js';
import type { WriteSession } from '../pool/write-session.js';
import { Builder } from './builder.js';
import type { Entry } from './node.js';

/** Chunks that are hashed together, and all that happens to the manifest between them. */
interface Block {
  buffer: Buffer | undefined;
  filled: number;
  inlineBytes: number;
  chunks: Entry[];
  steps: (Entry | (() => void))[];
}

const BLOCKS_IN_FLIGHT = 6;
const MAX_BLOCK_STEPS = 4096;

const emptyBlock = (): Block => ({ buffer: undefined, filled: 0, inlineBytes: 0, chunks: [], steps: [] });

/**
 * Turns bytes into manifests: chunks them, has them hashed, hands them to the session and builds the nodes.
 * It writes any number of contents one after another, and small ones share the work. Calls must not overlap.
 */
export class ContentWriter {
  readonly session: WriteSession;
  readonly chunker: Chunker;
  #builder: Builder;
  #block: Block = emptyBlock();
  #built: Promise<unknown> = Promise.resolve();
  readonly #inFlight: Promise<void>[] = [];

  constructor(session: WriteSession) {
    this.session = session;
    this.#builder = this.#newBuilder();
    this.chunker = new Chunker(session.pool.geometry, {
      chunk: (bytes) => this.#addChunk(bytes),
      inline: (bytes) => this.addEntry({ length: bytes.length, inline: Buffer.from(bytes) }),
      zeros: (length) => this.addEntry({ length }),
    });
  }

  /** Takes a slice of about a MiB at most, copies it before it returns, and resolves when there is room for more. */
  write(bytes: Uint8Array): Promise<void> {
    this.chunker.push(bytes);
    return this.ready();
  }

  async ready(): Promise<void> {
    while (this.#inFlight.length > BLOCKS_IN_FLIGHT) await this.#inFlight.shift();
    await this.session.ready();
    await breathe();
  }

  /** Adds an entry whose chunk, if it has one, the session already has or borrows. The chunker must be empty. */
  addEntry(entry: Entry): void {
    this.#block.inlineBytes += entry.inline?.length ?? 0;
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
    const root = this.end();
    await this.settle();
    return root;
  }

  #newBuilder(): Builder {
    return new Builder('manifest', this.session.pool.geometry.fanout, (node) => this.session.addNode(node));
  }

  #addChunk(bytes: Buffer): void {
    const { blocks } = this.session.pool;
    if (this.#block.filled + bytes.length > blocks.size) this.#sealBlock();
    const block = this.#block;
    const entry: Entry = { length: bytes.length, fingerprint: undefined };
    block.buffer ??= blocks.take();
    copyShared(bytes, block.buffer, block.filled);
    block.filled += bytes.length;
    block.chunks.push(entry);
    this.#addStep(entry);
  }

  #addStep(step: Block['steps'][number]): void {
    const { steps, inlineBytes } = this.#block;
    if (steps.push(step) >= MAX_BLOCK_STEPS || inlineBytes >= this.session.pool.blocks.size) this.#sealBlock();
  }

  #sealBlock(): void {
    const block = this.#block;
    if (block.steps.length === 0) return;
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

  async #hash({ buffer, filled, chunks }: Block): Promise<Chunk[]> {
    if (!buffer) return [];
    const lengths = chunks.map((entry) => entry.length);
    const fingerprints = await this.session.pool.workers.run(hashChunks, buffer.subarray(0, filled), lengths);
    const hashed = chunksIn(buffer, lengths, fingerprints);
    chunks.forEach((entry, index) => {
      entry.fingerprint = hashed[index]?.fingerprint;
    });
    return hashed;
  }
}
