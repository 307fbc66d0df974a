import { noop } from '../../base/async.js';
import { quote } from '../../base/errors.js';
import { encodeStored } from '../../base/stored-json.js';
import type { HostedBucket } from '../../compat/bucket-host.js';
import { allBuckets } from '../buckets/lifecycle.js';
import { decodeHead } from '../buckets/record-heads.js';
import { decodeBucket } from '../buckets/record-host.js';
import { changeIncarnations, decodeRegistration, type Incarnation, incarnationOf } from '../buckets/registry.js';
import type { Context } from '../context.js';
import { keys } from '../keys.js';
import { everyVersion } from './mark.js';
import { ignoreDamage, mendUnreadable, type Unreadable } from './unreadable.js';

/** Whether it kept deleted objects is lost with a bucket's record, and nothing is collected on doubt. */
const CAUTIOUS = { keepDeleted: true };

/** Mends each of a bucket's two records from the other. The version records must be readable. */
export async function mendBuckets(context: Context): Promise<string[]> {
  const { records } = context.backend;
  return [
    ...(await mendUnreadable(records, keys.streams, decodeBucket, (found) => mendStream(context, found))),
    ...(await mendUnreadable(records, keys.buckets, decodeRegistration, (found) => mendRegistration(context, found))),
  ];
}

async function mendStream({ backend: { records } }: Context, { key, revision }: Unreadable): Promise<string> {
  const registration = await records
    .read(key.replace(keys.streams, keys.buckets))
    .then((stored) => stored && decodeRegistration(stored))
    .catch(ignoreDamage);
  const live = registration?.incarnations.findLast((known) => known.deletedAt === undefined && !known.collecting);
  if (!registration || !live) {
    await records.delete(key, revision);
    return `The record ${quote(key)} of a bucket could not be read, and has been removed.`;
  }
  const { name } = registration;
  // The copy of the settings may be out of date, and a wrong TTL would end objects.
  const { ttl, ...settings } = live.stream;
  const { stamp, created, sealed = false, restoring } = live;
  const bucket: HostedBucket = { name, stamp, created, settings, sealed: sealed && !restoring, streamBytes: 0 };
  await records.write(key, encodeStored({ bucket }), revision);
  const advice = ttl ? ` Its TTL was last known to be ${ttl} ms, and is off until you set it again.` : '';
  return `A record of the bucket ${quote(name)} could not be read, and has been written anew.${advice}`;
}

async function mendRegistration(context: Context, { key, revision }: Unreadable): Promise<string> {
  const { records } = context.backend;
  const hosted = (await context.host.list()).find(({ name }) => keys.bucket(name) === key);
  const id = hosted && (await idOfVersions(context, hosted));
  if (!hosted || id === undefined) {
    await records.delete(key, revision);
    const advice = hosted ? ` Check the settings of ${quote(hosted.name)}.` : '';
    return `The record ${quote(key)} of a bucket could not be read, and has been removed.${advice}`;
  }
  const incarnation: Incarnation = { ...incarnationOf(hosted, []), id, own: CAUTIOUS };
  await records.write(key, encodeStored({ name: hosted.name, incarnations: [incarnation] }), revision);
  return (
    `A record of the bucket ${quote(hosted.name)} could not be read, and has been written anew. It keeps every version ` +
    'and every deleted object until you set its retention, default kind and S3 versioning again.'
  );
}

/** The id under which a stream's versions lie, if it has any. After an undelete it does not follow from the stamp. */
async function idOfVersions(context: Context, hosted: HostedBucket): Promise<string | undefined> {
  const heads = (await context.host.heads(hosted).scan(noop).catch(ignoreDamage)) ?? [];
  const named = new Set(heads.map(({ record }) => record.nuid));
  const derived = incarnationOf(hosted, []).id;
  for await (const { key, nuid } of everyVersion(context))
    if (named.has(nuid) || bucketIdOf(key) === derived) return bucketIdOf(key);
  return undefined;
}

/** Registers as lost each bucket of which only versions are left, so that it can be undeleted or collected. */
export async function adoptOrphans(context: Context): Promise<string[]> {
  const { records } = context.backend;
  // Versions first: a bucket is registered before it has any.
  const orphans = new Map<string, number>();
  for await (const { key, state, time } of everyVersion(context))
    if (state === 'committed') orphans.set(bucketIdOf(key), Math.min(time, orphans.get(bucketIdOf(key)) ?? time));
  const { live, gone } = await allBuckets(context);
  const known = [...live.map(({ incarnation }) => incarnation), ...gone];
  for (const { id } of known) orphans.delete(id);
  const notes: string[] = [];
  for (const [id, created] of orphans) {
    const { name = `recovered-${id}`, stamp = id } = await tracesOf(context, id);
    const isFree = known.every((other) => other.stamp !== stamp);
    const lost: Incarnation = { id, stamp: isFree ? stamp : id, created, own: CAUTIOUS, stream: {} };
    await changeIncarnations(records, name, (all) => (all.some((other) => other.id === id) ? all : [lost, ...all]));
    notes.push(
      `Versions of a bucket without a record are kept as the deleted bucket ${quote(name)} with the id ${id}. ` +
        'Undelete it, or name it as lost to collect it.',
    );
  }
  return notes;
}

/** What the heads among our records say of the bucket whose versions they name. */
async function tracesOf(context: Context, id: string): Promise<{ name?: string; stamp?: string }> {
  const nuids = new Set<string>();
  for await (const { key, nuid } of everyVersion(context)) if (bucketIdOf(key) === id) nuids.add(nuid);
  const traces: { name?: string; stamp?: string } = {};
  const search = async (): Promise<void> => {
    for await (const stored of context.backend.records.list(keys.allHeads)) {
      const { nuid, bucket } = decodeHead(stored).record;
      if (!nuids.has(nuid)) continue;
      traces.name = bucket;
      if (bucketIdOf(stored.key) !== id) traces.stamp = bucketIdOf(stored.key);
    }
  };
  await search().catch(ignoreDamage);
  return traces;
}

/** The space in the key of a version or a head, less its kind. */
function bucketIdOf(key: string): string {
  return key.split(/[/-]/, 2)[1] as string;
}
