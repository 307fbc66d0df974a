import { abortable, breathe } from '../../base/async.js';
import { compareNames } from '../../base/bytes.js';
import { throwIfAborted } from '../../base/errors.js';
import { checkOptions } from '../../base/options.js';
import type { CallOptions } from '../../base/source.js';
import { isCount } from '../../base/stored-json.js';
import type { Head } from '../../compat/heads.js';
import type { Space } from '../buckets/open-bucket.js';
import { invalidArgument } from '../errors.js';
import { hasLapsed, resolve } from '../versions/resolve.js';
import { itemOfHead } from './item.js';
import type { ObjectInfo } from './object-info.js';

export interface ListOptions extends CallOptions {
  prefix?: string | undefined;
  /** Start after this name. Asked within seconds of the page before, it goes on with that page's scan. */
  after?: string | undefined;
  limit?: number | undefined;
  /** Also list the deletions that have not been collected yet. */
  includeDeleted?: boolean | undefined;
}

/**
 * A scan that was not read to its end. Heads are stored in no order, so each page would otherwise cost a whole scan.
 * @internal
 */
export interface PausedListing {
  heads: Head[];
  /** The last name that was handed out. */
  position: string;
  /** The last of this process's writes that the scan has been checked against. */
  since: WriteLog;
  timer: NodeJS.Timeout;
}

/**
 * This process's writes, each linked to the next, so that only those after a listing's scan stay in memory.
 * @internal
 */
export interface WriteLog {
  next?: WriteLog & { space: string; name: string };
}

const PAUSE_MS = 5000;

/** @internal */
export function checkListOptions(options: ListOptions): void {
  checkOptions(options);
  const { prefix = '', after = '', limit } = options;
  if (typeof prefix !== 'string' || typeof after !== 'string')
    throw invalidArgument('The prefix and "after" must be strings.');
  if (limit !== undefined && !isCount(limit)) throw invalidArgument(`The limit must be a whole number, not ${limit}.`);
}

/**
 * In the order of the names' UTF-8 bytes.
 * @internal
 */
export async function* listSpace(space: Space, options: ListOptions): AsyncGenerator<ObjectInfo> {
  checkListOptions(options);
  const { prefix = '', after, includeDeleted, signal, limit = Number.POSITIVE_INFINITY } = options;
  const since = space.bucket.context.lastWrite;
  const heads = resume(space, after) ?? (await abortable(scanSorted(space), signal));
  let at = firstIndex(
    heads,
    (name) => compareNames(name, prefix) >= 0 && (after === undefined || compareNames(name, after) > 0),
  );
  let position: string | undefined;
  try {
    for (let count = 0; count < limit && heads[at]?.record.name.startsWith(prefix); at++) {
      const head = heads[at] as Head;
      if ((head.record.deleted && !includeDeleted) || hasLapsed(space, head)) continue;
      throwIfAborted(signal);
      const info = await infoOfHead(space, head);
      if (++count % 256 === 0) await breathe();
      position = info.name;
      yield info;
    }
  } finally {
    if (position !== undefined && heads[at]?.record.name.startsWith(prefix)) pause(space, { heads, position, since });
  }
}

/**
 * From the head alone, unless another client has replaced our headers.
 * @internal
 */
export async function infoOfHead(space: Space, head: Head): Promise<ObjectInfo> {
  const { info, content } = itemOfHead(space.bucket, head);
  if (content || info.deleted || info.kind !== 'extended') return info;
  const resolved = await resolve(space, info.name);
  return resolved.item && resolved.head?.revision === head.revision ? resolved.item.info : info;
}

/** @internal */
export function warnOfUnreadable({ bucket }: Space): (error: Error) => void {
  return ({ message }) => bucket.context.parts.warn({ message });
}

/**
 * Makes sure that a later page shows this process's own write.
 * @internal
 */
export function forgetListing(space: Space, name: string): void {
  const { context } = space.bucket;
  const write: WriteLog['next'] = { space: space.id, name };
  context.lastWrite.next = write;
  context.lastWrite = write;
}

async function scanSorted(space: Space): Promise<Head[]> {
  const [heads] = await Promise.all([space.heads.scan(warnOfUnreadable(space)), space.bucket.refresh()]);
  return heads.sort((a, b) => compareNames(a.record.name, b.record.name));
}

function firstIndex(heads: Head[], isWanted: (name: string) => boolean): number {
  let [low, high] = [0, heads.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isWanted((heads[middle] as Head).record.name)) high = middle;
    else low = middle + 1;
  }
  return low;
}

function pause(space: Space, listing: Omit<PausedListing, 'timer'>): void {
  drop(space);
  const timer = setTimeout(() => drop(space), PAUSE_MS).unref();
  space.bucket.context.pausedListings.set(space.id, { ...listing, timer });
}

function resume(space: Space, after: string | undefined): Head[] | undefined {
  const paused = space.bucket.context.pausedListings.get(space.id);
  if (!paused || after === undefined) return undefined;
  // A pager that looked one name ahead, to learn whether there are more, comes back one name early.
  const last = firstIndex(paused.heads, (name) => compareNames(name, paused.position) >= 0);
  if (firstIndex(paused.heads, (name) => compareNames(name, after) > 0) < last) return undefined;
  drop(space);
  for (let write = paused.since.next; write; write = write.next) {
    if (write.space === space.id && compareNames(write.name, after) > 0) return undefined;
  }
  return paused.heads;
}

function drop({ bucket, id }: Space): void {
  clearTimeout(bucket.context.pausedListings.get(id)?.timer);
  bucket.context.pausedListings.delete(id);
}
