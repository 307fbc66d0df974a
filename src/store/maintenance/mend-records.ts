import type { StoredRecord } from '../../backend/backend.js';
import { hasCode, quote } from '../../base/errors.js';
import { encodeStored } from '../../base/stored-json.js';
import { isExtended } from '../../compat/kind.js';
import { transfer } from '../../manifest/transfer.js';
import { allBuckets } from '../buckets/lifecycle.js';
import type { Space } from '../buckets/open-bucket.js';
import { CONFIG_KEY, newConfig, readConfig } from '../config.js';
import type { Context } from '../context.js';
import { labelOf } from '../errors.js';
import { keys } from '../keys.js';
import { withSession } from '../objects/ingest.js';
import { commit } from '../versions/commit.js';
import { cloneOf } from '../versions/draft.js';
import { resolve } from '../versions/resolve.js';
import { decodeVersion } from '../versions/version.js';
import { takeCensus } from './census.js';
import { adoptOrphans, mendBuckets } from './mend-buckets.js';
import { mendHeads } from './mend-heads.js';
import { mendUnreadable, type Unreadable } from './unreadable.js';

/** Replaces a store record that cannot be read. The default chunk sizes cost at worst some deduplication. */
export async function mendConfig({ backend, parts }: Context): Promise<string[]> {
  try {
    await readConfig(backend);
    return [];
  } catch (error) {
    if (!hasCode(error, 'DAMAGED')) throw error;
    const revision = (error as Partial<Unreadable>).revision ?? (await backend.records.read(CONFIG_KEY))?.revision;
    await backend.records.write(CONFIG_KEY, encodeStored(newConfig(backend, parts.geometry)), revision);
    return ["The store's own record was damaged, and has been written anew."];
  }
}

/** Leaves no record that cannot be read, since each would stop listings and collections. Each step needs those before. */
export async function mendRecords(context: Context): Promise<string[]> {
  const { records } = context.backend;
  const decode = ({ key, value, revision }: StoredRecord): unknown => decodeVersion(key, value, revision);
  const removed = await mendUnreadable(records, keys.allVersions, decode, async ({ key, revision }) => {
    await records.delete(key, revision);
    return `The record ${quote(key)} could not be read, and has been removed.`;
  });
  return [...removed, ...(await mendBuckets(context)), ...(await adoptOrphans(context)), ...(await mendHeads(context))];
}

/** Commits anew each object whose head is there without its version record, if its content is whole. */
export async function restoreVersionRecords(context: Context): Promise<string[]> {
  const notes: string[] = [];
  for (const bucket of (await allBuckets(context)).live) {
    for (const space of Object.values(bucket.spaces)) {
      const { naming, versions } = await takeCensus(space, () => undefined);
      for (const [key, { record }] of naming) {
        if (versions.has(key) || !isExtended(record) || !(await recommit(space, record.name))) continue;
        notes.push(`${labelOf(bucket.name, record.name)} had lost its version record, and has a new one.`);
      }
    }
  }
  return notes;
}

async function recommit(space: Space, name: string): Promise<boolean> {
  const seen = await resolve(space, name);
  const { item, version } = seen;
  // A fork's head does not say what the fork began from.
  if (version || !item?.content || space.kind === 'forks') return false;
  const { content, info } = item;
  try {
    await withSession(space.bucket, async (session) => {
      // No version vouches for these chunks, so each is probed as a put's would be.
      await transfer(session.pool, session, [content.root], { concerns: (chunk) => session.remember(chunk) || true });
      await session.flush();
      const time = info.modified.getTime();
      const carried = { id: info.version, name, time, since: time, order: time * 1000 };
      const draft = { ...cloneOf(item, info.change ?? 'put'), borrows: [], creator: info.creator, carried };
      await commit(
        space,
        name,
        (_, { head }) => (head?.revision === seen.head?.revision ? draft : Promise.reject(new Replaced())),
        { session, seen },
      );
    });
    return true;
  } catch (error) {
    if (error instanceof Replaced || hasCode(error, 'DAMAGED', 'SEALED', 'READ_ONLY')) return false;
    throw error;
  }
}

class Replaced extends Error {}
