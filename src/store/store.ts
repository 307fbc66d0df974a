import { ChunkjetError, quote } from '../base/errors.js';
import { contextOf } from './arguments.js';
import { Bucket } from './bucket.js';
import {
  allBuckets,
  type BucketStatus,
  createBucket,
  type DeletedBucket,
  deleteBucket,
  openOrCreateBucket,
  statusOf,
  toDeletedBucket,
} from './buckets/lifecycle.js';
import { openBucket } from './buckets/open-bucket.js';
import type { BucketSettings } from './buckets/settings.js';
import type { Context } from './context.js';
import { type DestroyResult, destroyStore } from './destroy.js';
import { probeFingerprints } from './edits/caller-chunks.js';
import type { CollectOptions, CollectResult } from './maintenance/collect.js';
import type { RepairOptions, RepairResult } from './maintenance/repair.js';
import type { Stats, StatsOptions } from './maintenance/stats.js';
import type { SyncOptions, SyncResult } from './maintenance/sync.js';
import type { VerifyOptions, VerifyResult } from './maintenance/verify.js';

export interface StoreInfo {
  id: string;
  backend: 'directory' | 'jetstream';
  location: string;
  format: number;
  created: Date;
  /** The FastCDC parameters, fixed when the store was created. */
  chunkSizes: { min: number; average: number; max: number };
}

/** A directory, or the JetStream of one account: the scope of deduplication. Safe to use from many calls at once. */
export class Store {
  readonly backend: 'directory' | 'jetstream';
  /** The absolute path, or the server's URL without credentials. */
  readonly location: string;
  /** @internal */
  readonly context: Context;

  /** @internal */
  constructor(context: Context) {
    this.context = context;
    this.backend = context.backend.kind;
    this.location = context.backend.location;
  }

  /** Whether a write through this handle created the store. */
  get isNew(): boolean {
    return this.context.madeStore;
  }

  async info(): Promise<StoreInfo> {
    const { min, average, max } = (await this.context.pool()).geometry;
    const { id = '', created = 0 } = (await this.context.config()) ?? {};
    return {
      id,
      backend: this.backend,
      location: this.location,
      format: 1,
      created: new Date(created),
      chunkSizes: { min, average, max },
    };
  }

  /** Creates the store now instead of at the first write, unless it exists. `isNew` then says which. */
  async create(): Promise<StoreInfo> {
    await this.context.writablePool();
    return this.info();
  }

  /** Opens a bucket, also one that another NATS client made. With `create` a missing one is made, with those settings. */
  async bucket(name: string, { create }: { create?: boolean | BucketSettings | undefined } = {}): Promise<Bucket> {
    const settings = create === true ? {} : create;
    return new Bucket(
      await (settings ? openOrCreateBucket(this.context, name, settings) : openBucket(this.context, name)),
    );
  }

  async createBucket(name: string, settings: BucketSettings = {}): Promise<Bucket> {
    const created = await createBucket(this.context, name, settings);
    if (!created)
      throw new ChunkjetError(
        'BUCKET_EXISTS',
        `The bucket ${quote(name)} exists already. Open it, or choose another name.`,
      );
    return new Bucket(created);
  }

  async listBuckets(): Promise<BucketStatus[]> {
    return (await allBuckets(this.context)).live.map(statusOf);
  }

  /** The buckets that can still be undeleted. */
  async listDeletedBuckets(): Promise<DeletedBucket[]> {
    return (await allBuckets(this.context)).gone.filter(({ collecting }) => !collecting).map(toDeletedBucket);
  }

  /**
   * Deletes a bucket. Its standard objects are gone at once; the rest can be undeleted until it is collected.
   * One that is sealed or has snapshots or forks takes `force`.
   */
  deleteBucket(name: string, { force = false }: { force?: boolean | undefined } = {}): Promise<void> {
    return deleteBucket(this.context, name, force);
  }

  /** Whether the store has each of these chunks, given as the SHA-256 of their bytes. */
  async probe(fingerprints: Iterable<string | Uint8Array>): Promise<boolean[]> {
    return probeFingerprints(await this.context.existingPool(), fingerprints);
  }

  /** Brings back a deleted bucket with all that it had but its standard objects: the latest, or that with `id`. */
  async undeleteBucket(name: string, { id }: { id?: string | undefined } = {}): Promise<Bucket> {
    return new Bucket(await (await import('./buckets/undelete.js')).undeleteBucket(this.context, name, id));
  }

  /** Applies retention and gives space back, beside any number of readers and writers. Of two at once, the earlier fails with CONFLICT. */
  async gc(options: CollectOptions = {}): Promise<CollectResult> {
    return (await import('./maintenance/collect.js')).collect(this.context, options);
  }

  /** Checks that versions are whole, and says which bytes of which are not. Damage is in the result; it is not thrown. */
  async verify(options: VerifyOptions = {}): Promise<VerifyResult> {
    return (await import('./maintenance/verify.js')).verify(this.context, options);
  }

  /** Reads every pack, rebuilds the index from what is sound, and fetches what is missing from another store. */
  async repair(options: RepairOptions = {}): Promise<RepairResult> {
    return (await import('./maintenance/repair.js')).repair(this.context, options);
  }

  /** Copies buckets with their versions, snapshots and forks to another store, sending only the chunks that it lacks. */
  async sync(target: Store, options: SyncOptions = {}): Promise<SyncResult> {
    return (await import('./maintenance/sync.js')).sync(
      this.context,
      contextOf(target, 'The target of a sync'),
      options,
    );
  }

  async stats(options: StatsOptions = {}): Promise<Stats> {
    return (await import('./maintenance/stats.js')).stats(this.context, options);
  }

  /** Removes every extended object and all that the store keeps for them, for good. Nobody else may be using it. */
  destroy(): Promise<DestroyResult> {
    return destroyStore(this.context);
  }

  /** Ends watches, threads and a connection that the store opened. */
  close(): Promise<void> {
    return this.context.close();
  }
}
