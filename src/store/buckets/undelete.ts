import { forEachLimited, noop } from '../../base/async.js';
import { ChunkjetError, quote } from '../../base/errors.js';
import { checkBucketName } from '../../compat/names.js';
import type { Context } from '../context.js';
import { takeCensus } from '../maintenance/census.js';
import { commit } from '../versions/commit.js';
import { carry } from '../versions/draft.js';
import { namedVersion } from '../versions/resolve.js';
import type { StoredVersion } from '../versions/version.js';
import { readVersion, setState } from '../versions/version-log.js';
import { restoreLinks } from './kept-links.js';
import { findBucket, OpenBucket, type Space } from './open-bucket.js';
import { removeHeadRecords } from './record-heads.js';
import { changeIncarnations, type Incarnation, readIncarnations } from './registry.js';

/** Gives a deleted incarnation a new stream and writes its heads again. Interrupted, it can be run again. */
export async function undeleteBucket(context: Context, name: string, id: string | undefined): Promise<OpenBucket> {
  checkBucketName(name);
  let bucket = await findBucket(context, name);
  const isResumed = bucket?.incarnation.restoring && (id ?? bucket.incarnation.id) === bucket.incarnation.id;
  if (!bucket || !isResumed) bucket = await revive(context, name, id, bucket);
  const { formerStamps = [], sealed } = bucket.incarnation;
  // A stream that is sealed already takes no heads, and lacks none.
  if (!bucket.hosted.sealed) {
    for (const stamp of formerStamps.toReversed()) await restoreLinks(bucket, stamp);
    await restoreHeads(bucket.spaces.objects);
    if (sealed) bucket.hosted = await context.host.seal(name);
  }
  for (const stamp of formerStamps) await removeHeadRecords(context.backend.records, stamp);
  await bucket.register((known) => ({ ...known, restoring: undefined, formerStamps: undefined }));
  return bucket;
}

/** Deletions too: a snapshot of an earlier time finds the names by their heads. */
async function restoreHeads(space: Space): Promise<void> {
  const { histories, heads, naming } = await takeCensus(space);
  await forEachLimited(histories, 32, async ([name, history]) => {
    const newest = history[0] as StoredVersion;
    if (heads.has(name) || naming.has(newest.key)) return;
    try {
      await commit(space, name, (_, { head }) => (head ? Promise.reject(new Taken()) : carry(newest)));
      // The new record is the same version under the same id.
      await setState(space.bucket.context.backend.records, newest, 'expired');
    } catch (error) {
      if (!(error instanceof Taken)) throw error;
    }
  });
}

class Taken extends Error {}

async function revive(
  context: Context,
  name: string,
  id: string | undefined,
  live: OpenBucket | undefined,
): Promise<OpenBucket> {
  const { records } = context.backend;
  const isWanted = (known: Incarnation): boolean =>
    known.stamp !== live?.hosted.stamp && !known.collecting && (id ?? known.id) === known.id;
  const old = (await readIncarnations(records, name)).findLast(isWanted);
  if (live && !(old && (await mayTakeOver(live, old)))) throw nameTaken(name, old);
  if (!old) throw notDeleted(name);
  await context.writablePool();
  if (!live) {
    await changeIncarnations(records, name, (all) =>
      all.map((known) => (known.id === old.id ? { ...known, restoring: true } : known)),
    );
  }
  const hosted = live?.hosted ?? (await context.host.create(name, old.stream));
  if (!hosted) return revive(context, name, id, await findBucket(context, name));
  const known = await changeIncarnations(records, name, (all) => {
    const others = all.filter((other) => other.id !== old.id);
    if (!all.some((other) => other.id === old.id && !other.collecting)) throw notDeleted(name);
    // A writer registers the stream in this same record before its first version, so only one of us gets it.
    if (others.some((other) => other.stamp === hosted.stamp)) throw nameTaken(name, old);
    const formerStamps = [...(old.formerStamps ?? []), old.stamp];
    return [...others, { ...old, stamp: hosted.stamp, formerStamps, deletedAt: undefined, restoring: true }];
  });
  return new OpenBucket(context, hosted, known);
}

/** Whether a stream is the old bucket's own, restored from a backup of the server, or an interrupted undelete's. */
async function mayTakeOver(live: OpenBucket, old: Incarnation): Promise<boolean> {
  if (live.isRegistered) return false;
  const { settings, sealed } = live.hosted;
  const isExpected = old.restoring || old.deletedAt === undefined;
  if (isExpected && !sealed && (settings.ttl ?? 0) === (old.stream.ttl ?? 0)) return true;
  for (const head of await live.spaces.objects.heads.scan(noop)) {
    const key = namedVersion(old, head);
    if (key !== undefined && (await readVersion(live.context.backend.records, key))) return true;
  }
  return false;
}

function nameTaken(name: string, old: Incarnation | undefined): ChunkjetError {
  const advice = old
    ? `Delete it, and then undelete the earlier one by its id, ${old.id}.`
    : 'No such earlier one is left to bring back.';
  return new ChunkjetError('BUCKET_EXISTS', `There is a bucket ${quote(name)} now. ${advice}`);
}

function notDeleted(name: string): ChunkjetError {
  return new ChunkjetError(
    'BUCKET_NOT_FOUND',
    `There is no deleted bucket ${quote(name)}. It may have been collected.`,
  );
}
