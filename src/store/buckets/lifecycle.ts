import { backoff } from '../../base/async.js';
import { compareNames } from '../../base/bytes.js';
import { ChunkjetError, quote } from '../../base/errors.js';
import { checkBucketName } from '../../compat/names.js';
import type { Context } from '../context.js';
import { keepLinks } from './kept-links.js';
import { findBucket, noStandardObjects, OpenBucket, openBucket } from './open-bucket.js';
import { changeIncarnations, type Incarnation, listRegistrations, readIncarnations, streamFacts } from './registry.js';
import { type BucketSettings, type OwnSettings, splitSettings } from './settings.js';

export interface BucketStatus extends BucketSettings {
  name: string;
  /** Differs for each incarnation of the name. */
  id: string;
  created: Date;
  sealed: boolean;
  /** Bytes in the bucket's JetStream stream: heads and standard objects. 0 on a directory. */
  streamBytes: number;
  /** The bucket that this one mirrors. A mirror is read-only. */
  mirrorOf: string | undefined;
}

export interface DeletedBucket {
  name: string;
  id: string;
  created: Date;
  /** Absent if another client removed its stream, or its deletion was interrupted. Such a bucket is collected only on request. */
  deleted: Date | undefined;
}

/** @internal */
export function statusOf({ name, hosted, incarnation }: OpenBucket): BucketStatus {
  const { settings, sealed, streamBytes, mirrorOf } = hosted;
  const { id, created, own } = incarnation;
  return {
    name,
    id,
    created: new Date(created),
    sealed,
    streamBytes,
    mirrorOf,
    ...settings,
    defaultKind: 'extended',
    ...own,
  };
}

/** @internal */
export async function freshStatus(bucket: OpenBucket): Promise<BucketStatus> {
  const [, known] = await Promise.all([
    bucket.refresh(),
    readIncarnations(bucket.context.backend.records, bucket.name),
  ]);
  bucket.incarnation = bucket.incarnationIn(known);
  return statusOf(bucket);
}

/**
 * Returns `undefined` if the bucket is there already.
 * @internal
 */
export async function createBucket(
  context: Context,
  name: string,
  settings: BucketSettings,
): Promise<OpenBucket | undefined> {
  checkBucketName(name);
  const { own, stream } = checkedSettings(context, settings);
  // A JetStream bucket with standard objects alone needs none of our streams.
  if (context.backend.kind === 'directory' || Object.keys(own).length > 0) await context.writablePool();
  const hosted = await context.host.create(name, stream);
  if (!hosted) return undefined;
  const bucket = new OpenBucket(context, hosted, []);
  bucket.made = true;
  await recordSettings(bucket, own);
  return bucket;
}

/** @internal */
export async function openOrCreateBucket(
  context: Context,
  name: string,
  settings: BucketSettings,
): Promise<OpenBucket> {
  for (let attempt = 0; ; await backoff(attempt++)) {
    const bucket = (await findBucket(context, name)) ?? (await createBucket(context, name, settings));
    if (bucket) return bucket;
  }
}

/** @internal */
export async function configureBucket(bucket: OpenBucket, settings: BucketSettings): Promise<BucketStatus> {
  const { own, stream } = checkedSettings(bucket.context, settings);
  await freshStatus(bucket);
  bucket.checkWritable();
  if (Object.keys(stream).length > 0) await bucket.context.host.update(bucket.name, stream);
  await bucket.refresh();
  await recordSettings(bucket, own);
  return statusOf(bucket);
}

/** @internal */
export async function sealBucket(bucket: OpenBucket): Promise<BucketStatus> {
  await freshStatus(bucket);
  bucket.hosted = await bucket.context.host.seal(bucket.name);
  await recordSettings(bucket, {});
  return statusOf(bucket);
}

/** @internal */
export async function deleteBucket(context: Context, name: string, force: boolean): Promise<void> {
  const bucket = await openBucket(context, name);
  if (!force) await checkExpendable(bucket);
  if (!(await context.existingPool())) return context.host.delete(bucket.hosted);
  const { backend } = await context.writablePool();
  await backend.withReserve(async () => {
    // The stream of an unfinished undelete is not yet sealed.
    await bucket.register((known) => (known.restoring ? known : { ...known, ...streamFacts(bucket.hosted) }));
    await keepLinks(bucket);
    await context.host.delete(bucket.hosted);
    // Only now, so that a deletion that fails leaves nothing that a collector could take for evidence.
    await changeIncarnations(backend.records, name, (all) =>
      all.map((known) => (known.stamp === bucket.hosted.stamp ? { ...known, deletedAt: Date.now() } : known)),
    );
  });
}

/**
 * The live buckets by name, and the incarnations whose stream is gone, oldest deletion first.
 * @internal
 */
export async function allBuckets(
  context: Context,
): Promise<{ live: OpenBucket[]; gone: (Incarnation & { name: string })[] }> {
  context.checkOpen();
  // In this order, a bucket that is made meanwhile is never taken for one that is gone.
  const registrations = await listRegistrations(context.backend.records);
  const hosted = new Map((await context.host.list()).map((bucket) => [bucket.name, bucket]));
  const known = new Map(registrations.map(({ name, incarnations }) => [name, incarnations]));
  const live = [...hosted.values()].map((bucket) => new OpenBucket(context, bucket, known.get(bucket.name) ?? []));
  const gone = registrations.flatMap(({ name, incarnations }) =>
    incarnations
      .filter(({ stamp }) => stamp !== hosted.get(name)?.stamp)
      .map((incarnation) => ({ ...incarnation, name })),
  );
  return {
    live: live.sort((a, b) => compareNames(a.name, b.name)),
    gone: gone.sort((a, b) => (a.deletedAt ?? 0) - (b.deletedAt ?? 0)),
  };
}

/** @internal */
export function toDeletedBucket({ name, id, created, deletedAt }: Incarnation & { name: string }): DeletedBucket {
  return { name, id, created: new Date(created), deleted: deletedAt === undefined ? undefined : new Date(deletedAt) };
}

function checkedSettings(context: Context, settings: BucketSettings): ReturnType<typeof splitSettings> {
  const split = splitSettings(settings);
  if (split.own.defaultKind === 'standard' && !context.parts.standard) throw noStandardObjects();
  return split;
}

/** Stores our settings, and a copy of the stream's. A JetStream bucket that we keep nothing for needs no record. */
async function recordSettings(bucket: OpenBucket, own: OwnSettings): Promise<void> {
  const { context, hosted, isRegistered } = bucket;
  if (context.backend.kind === 'jetstream' && !isRegistered && Object.keys(own).length === 0) return;
  await context.writablePool();
  await bucket.register((known) => ({ ...known, ...streamFacts(hosted), own: { ...known.own, ...own } }));
}

async function checkExpendable(bucket: OpenBucket): Promise<void> {
  const name = quote(bucket.name);
  if (bucket.hosted.sealed)
    throw new ChunkjetError('SEALED', `The bucket ${name} is sealed. Use force to delete it all the same.`);
  for (const kind of ['snapshots', 'forks'] as const) {
    const heads = await bucket.spaces[kind].heads.scan((error) => {
      throw error;
    });
    if (heads.every((head) => head.record.deleted)) continue;
    throw new ChunkjetError(
      'BUCKET_NOT_EMPTY',
      `The bucket ${name} has ${kind}. Delete them first, or use force to delete them with it.`,
    );
  }
}
