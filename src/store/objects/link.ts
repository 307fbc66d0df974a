import { ChunkjetError } from '../../base/errors.js';
import { checkFields } from '../../base/options.js';
import { writeLink } from '../../compat/head-operations.js';
import { checkObjectName } from '../../compat/names.js';
import type { Space } from '../buckets/open-bucket.js';
import { invalidArgument, labelOf } from '../errors.js';
import { hasLapsed, resolve } from '../versions/resolve.js';
import { catalogOf } from './catalog.js';
import { checkHeadsWritable } from './change.js';
import { findItem } from './find.js';
import { itemOfHead } from './item.js';
import { forgetListing } from './list.js';
import type { ObjectInfo } from './object-info.js';

/** An object (in the same bucket, unless another is named), or without a name, a whole bucket. */
export type LinkTarget = { bucket?: string | undefined; name: string } | { bucket: string; name?: undefined };

/**
 * What has a name that a head alone is about to take. It confirms a deletion that is still pending, so that it stays
 * in the history, and removes an expired head, which would count as an object.
 * @internal
 */
export async function holderOf(space: Space, name: string): Promise<ObjectInfo | undefined> {
  const { head, item } = await resolve(space, name);
  if (head && !head.record.deleted && hasLapsed(space, head)) await space.heads.remove(head);
  return item?.info;
}

/** @internal */
export async function linkObject(space: Space, name: string, target: LinkTarget): Promise<ObjectInfo> {
  checkObjectName(name);
  checkFields(target, 'The target of a link');
  if (target.name === undefined && target.bucket === undefined)
    throw invalidArgument('The target of a link needs a name, a bucket or both.');
  const { bucket } = space;
  const other = await bucket.sibling(target.bucket ?? bucket.name);
  if (target.name !== undefined && (await findItem(catalogOf(other.spaces.objects), target.name)).info.link) {
    throw new ChunkjetError(
      'WRONG_KIND',
      `${labelOf(other.name, target.name)} is a link itself. Link to the object that it points to.`,
    );
  }
  await checkHeadsWritable(space);
  await holderOf(space, name);
  const head = await writeLink(space.heads, bucket.name, name, { bucket: other.name, name: target.name });
  forgetListing(space, name);
  return itemOfHead(bucket, head).info;
}
