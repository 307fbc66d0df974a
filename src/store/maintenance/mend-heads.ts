import { quote } from '../../base/errors.js';
import { allBuckets } from '../buckets/lifecycle.js';
import { SPACE_KINDS, spaceId } from '../buckets/open-bucket.js';
import { decodeHead, RecordHeads } from '../buckets/record-heads.js';
import type { Context } from '../context.js';
import { labelOf } from '../errors.js';
import { keys } from '../keys.js';
import { labelOfHolder } from '../snapshots/holder.js';
import { headRecord } from '../versions/head-record.js';
import { historyOfHead, newestFirst, type StoredVersion } from '../versions/version.js';
import { listVersions, readVersion } from '../versions/version-log.js';
import { takeCensus } from './census.js';
import { mendUnreadable, type Unreadable } from './unreadable.js';

/**
 * Writes heads anew from their names' newest versions. That needs no commit: a collector keeps the versions of a name
 * whose head it cannot read or explain. So it works in a sealed or a deleted bucket too.
 */
export async function mendHeads(context: Context): Promise<string[]> {
  const { records } = context.backend;
  const notes = await mendUnreadable(records, keys.allHeads, decodeHead, (found) => mendHead(context, found));
  // No other client removes these heads, and no undelete brings them back.
  for (const { name: bucket, spaces } of (await allBuckets(context)).live) {
    for (const space of [spaces.snapshots, spaces.forks]) {
      const { histories, heads } = await takeCensus(space);
      for (const [name, history] of histories) {
        const newest = history[0] as StoredVersion;
        if (heads.has(name) || newest.root === undefined) continue;
        // A collector that ended the name during the census expired its versions first.
        if ((await readVersion(records, newest.key))?.state !== 'committed') continue;
        if (await space.heads.write(headRecord(bucket, newest), undefined))
          notes.push(`The ${labelOfHolder(space, name)} had lost its head, and has a new one.`);
      }
    }
  }
  return notes;
}

async function mendHead(context: Context, { key, revision }: Unreadable): Promise<string> {
  const { records } = context.backend;
  const space = key.split('/')[1] as string;
  const owner = await ownerOf(context, space);
  const [newest] = (owner ? await listVersions(records, historyOfHead(owner.versions, key)) : [])
    .filter(({ name, state }) => state === 'committed' && keys.head(space, name) === key)
    .sort(newestFirst);
  if (!owner || !newest) {
    await records.delete(key, revision);
    return `The record ${quote(key)} could not be read, and has been removed. It had no version, so it may have been a link.`;
  }
  await new RecordHeads(records, space).write(headRecord(owner.bucket, newest), { revision });
  return `The head of ${labelOf(owner.bucket, newest.name)} could not be read, and has been written anew from its newest version.`;
}

/** The bucket that a namespace of heads belongs to, and the namespace of their versions. */
async function ownerOf(context: Context, space: string): Promise<{ bucket: string; versions: string } | undefined> {
  const { live, gone } = await allBuckets(context);
  for (const { name, id, stamp } of [...live.map(({ name, incarnation }) => ({ ...incarnation, name })), ...gone]) {
    if (space === stamp && context.backend.kind === 'directory') return { bucket: name, versions: id };
    if (SPACE_KINDS.some((kind) => spaceId(id, kind) === space)) return { bucket: name, versions: space };
  }
  return undefined;
}
