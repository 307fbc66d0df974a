import { batched } from '../../base/async.js';
import { ChunkjetError, quote } from '../../base/errors.js';
import type { HostedBucket } from '../../compat/bucket-host.js';
import type { Heads } from '../../compat/heads.js';
import { checkBucketName } from '../../compat/names.js';
import type { StandardObjects } from '../../compat/standard-objects.js';
import type { Pool } from '../../pool/pool.js';
import type { Context } from '../context.js';
import { bucketNotFound, sealedError } from '../errors.js';
import { RecordHeads } from './record-heads.js';
import { changeIncarnations, type Incarnation, incarnationOf, readIncarnations } from './registry.js';

export const SPACE_KINDS = ['objects', 'snapshots', 'forks', 'uploads'] as const;
export type SpaceKind = (typeof SPACE_KINDS)[number];

/** A namespace of heads and their versions. A bucket has one of each kind, and all commit the same way. */
export interface Space {
  bucket: OpenBucket;
  kind: SpaceKind;
  id: string;
  heads: Heads;
}

export function spaceId(bucketId: string, kind: SpaceKind): string {
  return kind === 'objects' ? bucketId : `${bucketId}-${kind}`;
}

/** One incarnation of a bucket, as last seen. */
export class OpenBucket {
  readonly context: Context;
  readonly name: string;
  readonly spaces: Record<SpaceKind, Space>;
  hosted: HostedBucket;
  incarnation: Incarnation;
  /** Whether it was this handle that made the bucket. */
  made = false;
  readonly #describe = batched<void, HostedBucket | undefined>(() => this.context.host.describe(this.name));
  readonly #register = batched<void, void>(async () => {
    if (!this.#registered) await this.register();
  });
  #registered: boolean;
  #standard: StandardObjects | undefined;

  constructor(context: Context, hosted: HostedBucket, known: Incarnation[]) {
    this.context = context;
    this.name = hosted.name;
    this.hosted = hosted;
    this.incarnation = incarnationOf(hosted, known);
    this.#registered = known.includes(this.incarnation);
    const space = (kind: SpaceKind): Space => {
      const id = spaceId(this.incarnation.id, kind);
      const heads = kind === 'objects' ? context.host.heads(hosted) : new RecordHeads(context.backend.records, id);
      return { bucket: this, kind, id, heads };
    };
    this.spaces = {
      objects: space('objects'),
      snapshots: space('snapshots'),
      forks: space('forks'),
      uploads: space('uploads'),
    };
  }

  /** Whether the store has a record of this incarnation, which it needs before its first version. */
  get isRegistered(): boolean {
    return this.#registered;
  }

  /** Looks again, and fails if the bucket has been deleted, even if another has its name now. */
  async refresh(): Promise<HostedBucket> {
    this.context.checkOpen();
    const hosted = await this.#describe();
    if (hosted?.stamp !== this.hosted.stamp) throw bucketNotFound(this.name);
    this.hosted = hosted;
    return hosted;
  }

  /** Our incarnation among those of the name. Fails if an undelete has given the stream to another. */
  incarnationIn(known: Incarnation[]): Incarnation {
    const found = incarnationOf(this.hosted, known);
    if (found.id === this.incarnation.id) return found;
    throw new ChunkjetError(
      'BUCKET_NOT_FOUND',
      `An earlier bucket ${quote(this.name)} has been undeleted in this one's place. Open it again.`,
    );
  }

  /** Registers this incarnation if need be, and changes it. */
  async register(change = (same: Incarnation): Incarnation => same): Promise<void> {
    const all = await changeIncarnations(this.context.backend.records, this.name, (known) => {
      const ours = this.incarnationIn(known);
      return known.includes(ours) ? known.with(known.indexOf(ours), change(ours)) : [...known, change(ours)];
    });
    this.incarnation = this.incarnationIn(all);
    this.#registered = true;
  }

  /** Refuses, by what was last seen, a bucket whose objects cannot be changed. */
  checkWritable(): void {
    this.context.checkOpen();
    const { sealed, mirrorOf } = this.hosted;
    if (sealed) throw sealedError(this.name);
    if (mirrorOf === undefined) return;
    throw new ChunkjetError(
      'READ_ONLY',
      `The bucket ${quote(this.name)} is a mirror. Write to ${quote(mirrorOf)} instead.`,
    );
  }

  /** The pool, once the store and this bucket are ready to take versions. */
  async writablePool(): Promise<Pool> {
    const pool = await this.context.writablePool();
    if (!this.#registered) await this.#register();
    return pool;
  }

  standard(): StandardObjects {
    this.#standard ??= this.context.parts.standard?.(this.hosted);
    if (!this.#standard) throw noStandardObjects();
    return this.#standard;
  }

  /** Another bucket of the same store, or this one. */
  async sibling(name: string): Promise<OpenBucket> {
    return name === this.name ? this : openBucket(this.context, name);
  }
}

export async function findBucket(context: Context, name: string): Promise<OpenBucket | undefined> {
  context.checkOpen();
  checkBucketName(name);
  const [hosted, known] = await Promise.all([
    context.host.describe(name),
    readIncarnations(context.backend.records, name),
  ]);
  return hosted && new OpenBucket(context, hosted, known);
}

export async function openBucket(context: Context, name: string): Promise<OpenBucket> {
  const bucket = await findBucket(context, name);
  if (bucket) return bucket;
  // A mistyped directory is the likelier cause, so it is named first.
  if (context.backend.kind === 'directory') await context.pool();
  throw bucketNotFound(name);
}

export function noStandardObjects(): ChunkjetError {
  return new ChunkjetError(
    'UNSUPPORTED',
    'Standard objects are messages in a JetStream stream, so a directory store cannot hold them. Use a nats:// store, or the extended kind.',
  );
}
