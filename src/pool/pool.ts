import type { Backend } from '../backend/backend.js';
import { Budget } from '../base/budget.js';
import { BufferPool } from '../base/buffer-pool.js';
import { KiB, MiB } from '../base/bytes.js';
import type { ChunkSizes } from '../cdc/fastcdc.js';
import { CondemnedLists } from './condemned.js';
import { Frames } from './frames.js';
import { Merger } from './index/merger.js';
import { PageCache } from './index/page-cache.js';
import { Runs } from './index/runs.js';
import { PoolRecords } from './pool-record.js';
import { Publisher } from './publisher.js';
import type { Workers } from './workers/workers.js';

/** What decides tokens, and so is recorded in the store. */
export interface Geometry extends ChunkSizes {
  /** The mean number of entries in a node of a manifest or tree. */
  fanout: number;
}

/** Manifest nodes are packed apart from content, so that walking manifests reads no payload. */
export type ChunkKind = 'data' | 'node';

export interface PoolOptions {
  geometry: Geometry;
  workers: Workers;
  /** Where index pages may be kept between runs. */
  cacheFolder?: string | undefined;
}

const PACK_BYTES = { data: 4 * MiB, node: 256 * KiB };
const BLOCK_BYTES = MiB;
const DECODINGS_PER_THREAD = 4;

/** A store's packs and their index, with the caches and threads that its readers and writers share. */
export class Pool {
  readonly backend: Backend;
  readonly geometry: Geometry;
  readonly workers: Workers;
  readonly records: PoolRecords;
  readonly condemned: CondemnedLists;
  readonly pageCache: PageCache | undefined;
  readonly runs: Runs;
  readonly frames: Frames;
  readonly publisher: Publisher;
  readonly merger: Merger;
  /** For bytes on their way to being hashed or compressed. */
  readonly blocks: BufferPool = new BufferPool(BLOCK_BYTES, { keep: 128, shared: true });
  readonly packs: BufferPool;
  /** Frames that all long reads together have handed to threads, each in a block. */
  readonly decoding: Budget;
  /** Packs being uploaded by all writers together, oldest first. */
  readonly uploads: Set<Promise<void>> = new Set();

  constructor(backend: Backend, { geometry, workers, cacheFolder }: PoolOptions) {
    this.backend = backend;
    this.geometry = geometry;
    this.workers = workers;
    this.decoding = new Budget(DECODINGS_PER_THREAD * Math.max(1, workers.limit));
    this.records = new PoolRecords(backend.records);
    this.condemned = new CondemnedLists(backend, this.records);
    this.pageCache = cacheFolder === undefined ? undefined : new PageCache(cacheFolder);
    this.runs = new Runs(backend, this.pageCache);
    this.frames = new Frames(backend, workers);
    this.publisher = new Publisher(this);
    this.merger = new Merger(this);
    this.packs = new BufferPool(this.packBytes('data'), { keep: 32, shared: false });
  }

  packBytes(kind: ChunkKind): number {
    return Math.min(PACK_BYTES[kind], this.backend.limits.blobBytes);
  }

  /** The same pool with nothing cached, for work that must see what is really stored. */
  uncached(): Pool {
    return new Pool(this.backend, { geometry: this.geometry, workers: this.workers });
  }
}
