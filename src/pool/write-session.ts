import { breathe, deferFailure, noop } from '../base/async.js';
import { ChunkjetError } from '../base/errors.js';
import { FingerprintSet } from './fingerprint-set.js';
import { ENTRY_BYTES } from './index/entries.js';
import { probe } from './index/lookup.js';
import { contentLength, type Frame } from './pack.js';
import { type Chunk, Packer, type UploadedPack } from './packer.js';
import type { ChunkKind, Pool } from './pool.js';
import type { PoolRecord } from './pool-record.js';
import type { Submission } from './publisher.js';

const NODES_PER_PROBE = 64;
const MAX_QUEUED_STEPS = 16;
/** Uploads are indexed as they go, so that running a put again after a crash sends only the rest. */
const PUBLISH_AFTER_MS = 1000;
const PUBLISH_AFTER_ENTRIES = 16_384;
const FINGERPRINTS_PER_GENERATION = 131_072;

export function retryError(why: string, cause?: unknown): ChunkjetError {
  return new ChunkjetError('RETRY', `${why} Nothing was changed; run the operation again.`, { cause });
}

/** One writer's chunks on their way into the pool: steps W1 and W2. After a failure it cannot be used again. */
export class WriteSession {
  readonly pool: Pool;
  /** The epoch at the first probe, which W4 compares with. */
  readonly epoch: string;
  /** Bytes of content that the pool lacked, before compression. */
  newBytes = 0;
  /** Bytes of packs written, manifests included. */
  storedBytes = 0;
  readonly #packers: Record<ChunkKind, Packer>;
  /** What this session has probed or stored. Two generations, so that memory stays bounded. */
  #recent = new FingerprintSet();
  #older: FingerprintSet | undefined;
  #hasForgotten = false;
  /** The index as it was at the start. What this session has added since, it remembers. */
  readonly #view: { record: PoolRecord };
  #nodes: Chunk[] = [];
  /** Steps that feed the packers, in the order of the calls. */
  #lastStep: Promise<void> = Promise.resolve();
  readonly #queuedSteps: Promise<void>[] = [];
  #unpublished: UploadedPack[] = [];
  #unpublishedEntries = 0;
  #publishing: Promise<void> = Promise.resolve();
  #publishTimer: NodeJS.Timeout | undefined;
  #failure: { error: unknown } | undefined;

  static async begin(pool: Pool): Promise<WriteSession> {
    return new WriteSession(pool, await pool.records.fresh());
  }

  private constructor(pool: Pool, record: PoolRecord) {
    this.pool = pool;
    this.epoch = record.epoch;
    this.#view = { record };
    const uploaded = (pack: UploadedPack): void => this.#uploaded(pack);
    this.#packers = { data: new Packer(pool, 'data', uploaded), node: new Packer(pool, 'node', uploaded) };
  }

  /** Stores those of the chunks that the pool lacks. Calls may overlap; the bytes are free when this one settles. */
  add(kind: ChunkKind, chunks: Chunk[]): Promise<void> {
    const unseen = chunks.filter((chunk) => this.remember(chunk.fingerprint));
    const probing = deferFailure(
      probe(
        this.pool,
        unseen.map((chunk) => chunk.fingerprint),
        this.#hasForgotten ? undefined : this.#view,
      ),
    );
    return this.#step(async () => {
      const present = await probing;
      await breathe();
      await this.#pack(
        kind,
        unseen.filter((_, index) => !present[index]),
      );
    });
  }

  /** Stores chunks without asking whether the pool has them. */
  store(kind: ChunkKind, chunks: Chunk[]): Promise<void> {
    for (const chunk of chunks) this.remember(chunk.fingerprint);
    return this.#step(() => this.#pack(kind, chunks));
  }

  /** Stores a frame as it is. The caller has checked it against its fingerprints. */
  storeFrame(frame: Frame): Promise<void> {
    for (const chunk of frame.chunks) this.remember(chunk.fingerprint);
    this.newBytes += contentLength(frame.chunks);
    return this.#step(() => this.#packers.data.addFrame(frame));
  }

  /** Takes a manifest node, and keeps its bytes. A failure shows at the next `ready` or `flush`. */
  addNode(node: Chunk): void {
    if (this.#nodes.push(node) >= NODES_PER_PROBE) this.#sendNodes();
  }

  /** Waits while too much is queued. */
  async ready(): Promise<void> {
    while (this.#queuedSteps.length > MAX_QUEUED_STEPS) await this.#queuedSteps[0];
    if (this.#failure) throw this.#failure.error;
  }

  /** Notes that what is being written relies on this chunk, and says whether that is news. */
  remember(fingerprint: Buffer): boolean {
    if (this.#recent.size >= FINGERPRINTS_PER_GENERATION) {
      this.#hasForgotten ||= this.#older !== undefined;
      this.#older = this.#recent;
      this.#recent = new FingerprintSet();
    }
    return !this.#recent.mark(fingerprint) && !this.#older?.flags(fingerprint);
  }

  /** Whether the chunk may be one that this session probed or stored, as opposed to borrowed. */
  mayHaveTouched(fingerprint: Buffer): boolean {
    return this.#hasForgotten || this.#recent.flags(fingerprint) !== 0 || !!this.#older?.flags(fingerprint);
  }

  /** Puts everything added so far into the index. The session can go on afterwards. */
  flush(): Promise<void> {
    this.#sendNodes();
    return this.#step(async () => {
      const { data, node } = this.#packers;
      const loose = { data: data.takeLoose(), node: node.takeLoose() };
      await Promise.all([data.flush(), node.flush()]);
      await this.#publish(loose);
    });
  }

  /** Ends a session that will not commit. What it has uploaded is indexed, if possible, for the next attempt to find. */
  async abandon(): Promise<void> {
    this.#failure ??= { error: new ChunkjetError('CLOSED', 'This write has been given up.') };
    await this.#lastStep.catch(noop);
    await Promise.all([this.#packers.data.settle(), this.#packers.node.settle()]);
    await this.#publish().catch(noop);
  }

  #pack(kind: ChunkKind, chunks: Chunk[]): Promise<void> {
    for (const chunk of chunks) this.newBytes += kind === 'data' ? chunk.bytes.length : (chunk.inlineBytes ?? 0);
    return this.#packers[kind].add(chunks);
  }

  #sendNodes(): void {
    if (this.#nodes.length > 0) void this.add('node', this.#nodes);
    this.#nodes = [];
  }

  #step(work: () => Promise<void>): Promise<void> {
    const step = this.#lastStep.then(() => (this.#failure ? Promise.reject(this.#failure.error) : work()));
    this.#lastStep = step;
    this.#queuedSteps.push(step);
    step.catch((error: unknown) => this.#fail(error)).then(() => void this.#queuedSteps.shift());
    return step;
  }

  #fail(error: unknown): void {
    this.#failure ??= { error };
  }

  #uploaded(pack: UploadedPack): void {
    this.storedBytes += pack.bytes;
    this.#unpublished.push(pack);
    this.#unpublishedEntries += pack.entries.length / ENTRY_BYTES;
    if (this.#unpublishedEntries >= PUBLISH_AFTER_ENTRIES) void this.#publish();
    else this.#publishTimer ??= setTimeout(() => void this.#publish(), PUBLISH_AFTER_MS).unref();
  }

  #publish(loose: Submission['loose'] = { data: [], node: [] }): Promise<void> {
    clearTimeout(this.#publishTimer);
    const submission: Submission = { epoch: this.epoch, packs: this.#unpublished, loose };
    [this.#publishTimer, this.#unpublished, this.#unpublishedEntries] = [undefined, [], 0];
    const looseBytes = [...loose.data, ...loose.node].reduce((sum, chunk) => sum + chunk.bytes.length, 0);
    if (submission.packs.length === 0 && looseBytes === 0) return this.#publishing;
    const published = this.pool.publisher.publish(submission).then(({ lost, looseRatio }) => {
      if (lost.has(submission)) throw retryError('A collection removed data that this write had uploaded.');
      this.storedBytes += Math.round(looseBytes * looseRatio);
    });
    this.#publishing = Promise.all([this.#publishing, published]).then(noop);
    this.#publishing.catch((error: unknown) => this.#fail(error));
    return this.#publishing;
  }
}
