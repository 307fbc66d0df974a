import { writeLink } from '../../compat/head-operations.js';
import type { Space } from '../buckets/open-bucket.js';
import { catalogOf } from '../objects/catalog.js';
import { checkHeadsWritable } from '../objects/change.js';
import type { Conditions } from '../objects/conditions.js';
import { deleteObject } from '../objects/delete.js';
import { download, wholeDigest } from '../objects/get.js';
import { type Item, metaOf } from '../objects/item.js';
import { holderOf } from '../objects/link.js';
import { forgetListing } from '../objects/list.js';
import type { ObjectInfo } from '../objects/object-info.js';
import { putStandard } from '../objects/put.js';
import { updateObject } from '../objects/update.js';
import type { Change } from '../versions/change.js';
import { cloneOf, type Draft } from '../versions/draft.js';
import { differenceOf, type ObjectDifference } from './compare.js';
import type { HeldItem } from './entry.js';

export interface Placement extends Pick<Conditions, 'check'> {
  change: Change;
  /** What the name stood for when the caller looked. */
  current: ObjectInfo | undefined;
  /** Other clients read it, so it has to be written out. */
  asStandard: boolean;
  signal: AbortSignal | undefined;
}

/** Makes an object of a snapshot or a fork the current one of its name in a bucket. */
export async function place(space: Space, held: HeldItem, placement: Placement): Promise<void> {
  const { change, current, asStandard, check, signal } = placement;
  const { name, link, description = '', headers, metadata } = held.info;
  const catalog = catalogOf(space);
  const isHeadEnough = current && (current.link || (asStandard && current.kind === 'standard'));
  if (isHeadEnough && !(await differenceFrom(current, held))?.content) {
    await updateObject(catalog, name, { description, headers, metadata }, { check, ifVersion: current.version });
  } else if (link) {
    if (current) await deleteObject(catalog, name, { check });
    await checkHeadsWritable(space);
    await holderOf(space, name);
    await writeLink(space.heads, space.bucket.name, name, link);
    forgetListing(space, name);
    if (Object.values(metaOf(held.info)).some(Boolean)) await updateObject(catalog, name, metaOf(held.info), {});
  } else if (asStandard) {
    const options = { check, signal, chunkSize: held.standard || undefined };
    await putStandard(catalog, name, download(held, { signal }), metaOf(held.info), options);
  } else {
    const plan = (now: Item | undefined): Draft => {
      check?.(now?.info);
      return cloneOf(held, change);
    };
    await catalog.commit(name, plan, { signal });
  }
}

/** As `differenceOf`, but reads an edited object if only its whole digest can tell it from a standard one. */
export async function differenceFrom(
  current: ObjectInfo | undefined,
  held: HeldItem | undefined,
): Promise<ObjectDifference | undefined> {
  const mayBeSame = current?.kind === 'standard' && held?.info.kind === 'extended' && current.size === held.info.size;
  return differenceOf(current, mayBeSame ? { ...held.info, digest: await wholeDigest(held, {}) } : held?.info);
}
