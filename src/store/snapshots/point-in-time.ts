import { setTimeout } from 'node:timers/promises';
import { breathe } from '../../base/async.js';
import { throwIfAborted } from '../../base/errors.js';
import type { Head } from '../../compat/heads.js';
import type { Space } from '../buckets/open-bucket.js';
import { invalidArgument } from '../errors.js';
import { keys } from '../keys.js';
import { checkTime } from '../objects/find.js';
import { type Item, itemOfHead, itemOfVersion } from '../objects/item.js';
import { hasLapsed, namedVersion } from '../versions/resolve.js';
import { decodeVersion, newestFirst, type StoredVersion, sinceOf } from '../versions/version.js';
import { confirm } from '../versions/version-log.js';
import type { Filter, Selection } from './selection.js';

/** An object that may belong in a snapshot or a fork, but could not be taken. */
export interface SkippedObject {
  /** Empty if its record cannot be read at all. */
  name: string;
  reason: string;
}

/** @internal */
export interface Moment {
  time: number;
  items: Item[];
  skipped: SkippedObject[];
}

interface Versions {
  byKey: Map<string, StoredVersion>;
  byName: Map<string, StoredVersion[]>;
}

/** A time this far ahead is taken for the present on another's clock, and waited for. */
const MAX_WAIT_MS = 5000;
const FROM_THE_FUTURE = "Its newest version is dated in the future. Set this host's clock, or that of its writer.";

/**
 * The versions that were current at one time. The scan begins only once that time has passed. So if a version B counts,
 * whatever its writer committed before it has an earlier time and was in place before the scan, and counts too.
 * @internal
 */
export async function objectsAt(space: Space, filter: Filter, { at, signal }: Selection): Promise<Moment> {
  let time = at === undefined ? Date.now() : checkTime(at);
  if (time > Date.now() + MAX_WAIT_MS)
    throw invalidArgument(`The time ${new Date(time).toISOString()} is in the future. Give one that has passed.`);
  await waitUntilAfter(time);
  const skipped: SkippedObject[] = [];
  const [all] = await Promise.all([
    space.heads.scan(({ message }) => skipped.push({ name: '', reason: message })),
    space.bucket.refresh(),
  ]);
  const heads = all.filter((head) => filter.name(head.record.name) && !hasLapsed(space, head));
  if (at === undefined && space.bucket.context.backend.kind === 'jetstream') {
    // What has only a head has no past. But a stream is scanned in the order of its writes, so the time can move up.
    const latest = heads.reduce((most, head) => (isOurs(space, head) ? most : Math.max(most, head.time)), time);
    time = Math.max(time, Math.min(latest, Date.now()));
    await waitUntilAfter(time);
  }
  const versions = await listWanted(space, heads, signal);
  const items: Item[] = [];
  for (const head of heads) {
    const found = await stateAt(space, head, versions, time, at === undefined);
    if (typeof found === 'string') skipped.push({ name: head.record.name, reason: found });
    else if (found && !found.info.deleted && filter.object(found.info)) items.push(found);
    const newest = versions.byKey.get(namedVersion(space, head) ?? '');
    if (at === undefined && newest && sinceOf(newest) > Math.max(time, Date.now()))
      skipped.push({ name: head.record.name, reason: FROM_THE_FUTURE });
    await breathe();
  }
  return { time, items, skipped };
}

/** What a name stood for, or why that cannot be known. */
async function stateAt(
  space: Space,
  head: Head,
  { byKey, byName }: Versions,
  time: number,
  isPresent: boolean,
): Promise<Item | string | undefined> {
  const { bucket } = space;
  const past = byName.get(head.record.name) ?? [];
  if (!isOurs(space, head)) {
    if (isPresent || head.time <= time) return itemOfHead(bucket, head);
    const isStandard = namedVersion(space, head) === undefined;
    const why = 'It has changed since that time, and standard objects and links have no history.';
    return earlier(space, past, time) ?? (isStandard ? why : undefined);
  }
  const listed = byKey.get(namedVersion(space, head) as string);
  const named = listed && (await confirm(bucket.context.backend.records, listed));
  if (named?.state === 'committed' && sinceOf(named) <= time) return itemOfVersion(bucket, named, head);
  if (!named && !head.record.deleted) return 'The record of its version is gone. Run verify if this happens again.';
  const [first] = past
    .filter((version) => version.state === 'committed' && sinceOf(version) === version.time)
    .sort((a, b) => newestFirst(b, a));
  // These changes bring along a time of creation from before the name had a version.
  const hadVersion =
    first && first.created <= time && first.time > time && !['rename', 'undelete', 'convert'].includes(first.change);
  return earlier(space, past, time) ?? (hadVersion ? 'Its version of that time is no longer kept.' : undefined);
}

function earlier({ bucket }: Space, past: StoredVersion[], time: number): Item | undefined {
  const { ttl } = bucket.hosted.settings;
  const [newest] = past
    .filter((version) => version.state === 'committed' && sinceOf(version) <= time)
    .sort(newestFirst);
  return newest && !(ttl && (newest.arrived ?? newest.time) + ttl <= Date.now())
    ? itemOfVersion(bucket, newest)
    : undefined;
}

/** Whether a head stands for a version of ours. Another client's deletion keeps the id of what it deleted. */
function isOurs(space: Space, head: Head): boolean {
  if (namedVersion(space, head) === undefined) return false;
  return !head.record.deleted || itemOfHead(space.bucket, head).info.change !== undefined;
}

async function listWanted(space: Space, heads: Head[], signal: AbortSignal | undefined): Promise<Versions> {
  const names = new Set(heads.map((head) => head.record.name));
  const named = new Set(heads.map((head) => namedVersion(space, head)));
  const versions: Versions = { byKey: new Map(), byName: new Map() };
  for await (const { key, value, revision } of space.bucket.context.backend.records.list(keys.versions(space.id))) {
    throwIfAborted(signal);
    const version = decodeVersion(key, value, revision);
    if (names.has(version.name) || named.has(key)) versions.byKey.set(key, version);
  }
  for (const version of versions.byKey.values()) {
    if (!versions.byName.get(version.name)?.push(version)) versions.byName.set(version.name, [version]);
  }
  return versions;
}

async function waitUntilAfter(time: number): Promise<void> {
  // Counted, so that a clock that is set back or stands still cannot hold it up.
  for (let tries = 0; tries < 3 && Date.now() <= time; tries++)
    await setTimeout(Math.min(MAX_WAIT_MS, time - Date.now()) + 1);
}
