import { forEachLimited } from '../../base/async.js';
import { ChunkjetError, hasCode } from '../../base/errors.js';
import { checkOptions } from '../../base/options.js';
import type { TransferOptions } from '../../base/source.js';
import { renameHead } from '../../compat/head-operations.js';
import type { Head } from '../../compat/heads.js';
import { checkObjectName } from '../../compat/names.js';
import type { Space } from '../buckets/open-bucket.js';
import { conflict, labelOf } from '../errors.js';
import { differenceOf } from '../snapshots/compare.js';
import { place } from '../snapshots/place.js';
import { commit, commitToHistory } from '../versions/commit.js';
import { carry, cloneOf } from '../versions/draft.js';
import { committedVersions } from '../versions/history.js';
import { resolve } from '../versions/resolve.js';
import { idOf, type StoredVersion } from '../versions/version.js';
import { catalogOf } from './catalog.js';
import { checkHeadsWritable } from './change.js';
import { isUnchanged } from './conditions.js';
import { copyItem } from './copy.js';
import { deleteObject } from './delete.js';
import { findItem } from './find.js';
import { type Item, itemOfHead } from './item.js';
import { holderOf } from './link.js';
import { forgetListing } from './list.js';
import type { ObjectInfo } from './object-info.js';

export interface RenameOptions extends TransferOptions {
  /** The bucket to move into. Default: the same. */
  toBucket?: string | undefined;
  /** Replace an object of the new name. Default: fail with CONFLICT. */
  overwrite?: boolean | undefined;
}

/**
 * Writes the new name, then deletes the old if it has not changed. Interrupted, it leaves both, and can be run again.
 * @internal
 */
export async function renameObject(
  from: Space,
  name: string,
  newName: string,
  options: RenameOptions,
): Promise<ObjectInfo> {
  checkObjectName(newName);
  checkOptions(options);
  const to = (await from.bucket.sibling(options.toBucket ?? from.bucket.name)).spaces.objects;
  await Promise.all([checkHeadsWritable(from), checkHeadsWritable(to)]);
  const source = await findItem(catalogOf(from), name);
  if (to === from && newName === name) return source.info;
  const { link } = source.info;
  // Refused here, before an overwrite has deleted the target.
  if (link?.bucket === to.bucket.name && link.name === newName) {
    throw new ChunkjetError(
      'LINK_LOOP',
      `${labelOf(from.bucket.name, name)} is a link to ${labelOf(link.bucket, newName)}, so it cannot take that name.`,
    );
  }
  forgetListing(from, name);
  forgetListing(to, newName);
  const taken = await holderOf(to, newName);
  // An interrupted rename of a head leaves two names for the same chunks, which deleting either would purge.
  const replaces = options.overwrite && taken && taken.version !== source.info.version;
  if (!source.content && to === from && !replaces) {
    const head = await renameHead(from.heads, source.head as Head, newName);
    if (!link && from.bucket.isRegistered) await endHistory(from, name);
    return itemOfHead(to.bucket, head).info;
  }
  const moved = source.content
    ? await moveVersions(source, from, to, newName, options)
    : await moveHead(source, to, newName, taken, options);
  const check = (current: ObjectInfo | undefined): void => {
    if (isUnchanged(source.info, current)) return;
    const copy = labelOf(to.bucket.name, newName);
    throw conflict(
      from.bucket.name,
      name,
      `changed while it was being renamed, so it was kept. ${copy} has the version before that change`,
    );
  };
  await deleteObject(catalogOf(from), name, { check, change: 'rename' });
  return moved;
}

/** A renamed head leaves no trace, and without a deletion the name's extended versions would never be collected. */
async function endHistory(space: Space, name: string): Promise<void> {
  const check = (current: ObjectInfo | undefined): void => {
    if (current) throw nameTaken(space, name);
  };
  try {
    await deleteObject(catalogOf(space), name, { check, change: 'rename' });
  } catch (error) {
    if (!hasCode(error, 'OBJECT_NOT_FOUND', 'CONFLICT')) throw error;
  }
}

async function moveVersions(
  source: Item,
  from: Space,
  to: Space,
  newName: string,
  options: RenameOptions,
): Promise<ObjectInfo> {
  const { name, version: id, created } = source.info;
  const past = await committedVersions(from, name, await resolve(from, name));
  const order = past.find((version) => idOf(version) === id)?.order ?? 0;
  let target = await resolve(to, newName);
  const isResumed = target.item && target.version?.change === 'rename' && target.version.from === id;
  const moved = isResumed
    ? (target.item as Item)
    : await commit(to, newName, (current) => {
        if (current && !options.overwrite) throw nameTaken(to, newName);
        return { ...cloneOf(source, 'rename'), created: created.getTime(), after: order };
      });
  target = await resolve(to, newName);
  const present = new Set((await committedVersions(to, newName, target)).map(idOf));
  const older = past.filter((version) => version.order <= order);
  const missing = ownHistory(older, source.info, from).filter((version) => !present.has(idOf(version)));
  await forEachLimited(missing, 16, (version) => commitToHistory(to, newName, carry(version)));
  return moved.info;
}

/** Leaves out the versions that have expired, and those of other objects that were renamed away from this name. */
function ownHistory(versions: StoredVersion[], source: ObjectInfo, { bucket }: Space): StoredVersion[] {
  const { ttl } = bucket.hosted.settings;
  const isDeparture = ({ change, root }: StoredVersion): boolean => change === 'rename' && root === undefined;
  const departed = versions.find(isDeparture)?.order ?? 0;
  return versions.filter((version) => {
    const { order, created, time, arrived = time } = version;
    if (idOf(version) === source.version) return true;
    if (isDeparture(version) || (ttl && arrived + ttl <= Date.now())) return false;
    return order > departed || created === source.created.getTime();
  });
}

/** A standard object or a link. `taken` is what has the new name now. */
async function moveHead(
  source: Item,
  to: Space,
  newName: string,
  taken: ObjectInfo | undefined,
  { overwrite, signal, onProgress }: RenameOptions,
): Promise<ObjectInfo> {
  const { kind, link } = source.info;
  const isResumed = taken?.kind === kind && !differenceOf(source.info, taken);
  if (taken && !overwrite && !isResumed) throw nameTaken(to, newName);
  if (!link) {
    // A record that looks the same may have lost its chunks, or be about to expire, so the bytes are always written.
    const conditions = overwrite ? {} : { ifAbsent: !taken, ifVersion: taken?.version };
    return copyItem(source, catalogOf(to), newName, { ...conditions, signal, onProgress });
  }
  if (isResumed) return taken;
  const renamed = { ...source, info: { ...source.info, name: newName } };
  await place(to, renamed, { change: 'rename', current: taken, asStandard: false, signal });
  return (await findItem(catalogOf(to), newName)).info;
}

function nameTaken({ bucket }: Space, name: string): Error {
  return conflict(bucket.name, name, 'exists already. Delete it first, or choose another name');
}
