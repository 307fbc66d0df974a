import { checkOptions } from '../../base/options.js';
import { updateHead } from '../../compat/head-operations.js';
import { objectNotFound } from '../errors.js';
import { cloneOf } from '../versions/draft.js';
import type { WritableCatalog } from './catalog.js';
import { changeObject } from './change.js';
import { type Conditions, checkConditions, type Metadata, mergeMetadata } from './conditions.js';
import { type Item, itemOfHead, metaOf } from './item.js';
import type { ObjectInfo } from './object-info.js';

/** The fields to replace, or a function that works them out from the current ones and may be called more than once. */
export type MetadataUpdate = Metadata | ((current: ObjectInfo) => Metadata);

/** @internal */
export async function updateObject(
  catalog: WritableCatalog,
  name: string,
  update: MetadataUpdate,
  conditions: Pick<Conditions, 'ifVersion' | 'check'>,
): Promise<ObjectInfo> {
  checkOptions(conditions);
  const { bucket } = catalog;
  // The function gets a copy, so that nothing that it changes in place is stored unchecked.
  const updated = ({ info }: Item): ReturnType<typeof mergeMetadata> =>
    mergeMetadata(metaOf(info), typeof update === 'function' ? update(structuredClone(info)) : update);
  return changeObject(catalog, name, {
    examine({ item }): undefined {
      if (!item) throw objectNotFound(bucket.name, name);
      checkConditions(bucket.name, name, conditions, item);
    },
    draft: (current) => ({ ...cloneOf(current as Item, 'update'), meta: updated(current as Item) }),
    committed: (item) => item.info,
    async rewrite(space, head) {
      const written = await updateHead(space.heads, head, updated(itemOfHead(bucket, head)));
      return written && { result: itemOfHead(bucket, written).info };
    },
  });
}
