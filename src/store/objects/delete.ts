import { backoff } from '../../base/async.js';
import { ChunkjetError, hasCode } from '../../base/errors.js';
import { checkOptions } from '../../base/options.js';
import type { TransferOptions } from '../../base/source.js';
import { deleteHead } from '../../compat/head-operations.js';
import { conflict, invalidArgument, labelOf, objectNotFound } from '../errors.js';
import type { Change } from '../versions/change.js';
import { cloneOf } from '../versions/draft.js';
import type { WritableCatalog } from './catalog.js';
import { changeObject } from './change.js';
import { type Conditions, checkConditions } from './conditions.js';
import { checkReadableName, findItem, findTarget } from './find.js';
import { download, type GetOptions } from './get.js';
import { itemOfHead } from './item.js';
import type { ObjectInfo } from './object-info.js';

export interface DeleteOptions extends Pick<Conditions, 'ifVersion'> {
  /** @internal */
  check?: Conditions['check'];
  /** @internal */
  change?: Change | undefined;
  /** @internal */
  creator?: string | undefined;
}

/**
 * Returns the deletion. Deleting what is deleted already changes nothing, as ADR-20 allows.
 * @internal
 */
export async function deleteObject(
  catalog: WritableCatalog,
  name: string,
  options: DeleteOptions,
): Promise<ObjectInfo> {
  checkOptions(options);
  const { bucket } = catalog;
  const deleting = (): Promise<ObjectInfo> =>
    changeObject(catalog, name, {
      async examine({ head, item }) {
        checkConditions(bucket.name, name, options, item);
        if (item) return undefined;
        if (head?.record.deleted) return { result: itemOfHead(bucket, head).info };
        // Versions whose head vanished are kept until their owner deletes them, which this then does.
        const [newest] = await catalog.history(name);
        if (!newest || newest.info.deleted) throw objectNotFound(bucket.name, name);
        return undefined;
      },
      draft: () => ({ change: options.change ?? 'delete', meta: {}, creator: options.creator }),
      committed: (item) => item.info,
      async rewrite(space, head) {
        const { info } = itemOfHead(bucket, head);
        const result = { ...info, size: 0, digest: null, link: undefined, modified: new Date(), deleted: true };
        return (await deleteHead(space.heads, head)) ? { result } : undefined;
      },
    });
  return bucket.context.backend.withReserve(deleting);
}

/**
 * Reads first and deletes second, so that a read that fails loses nothing.
 * @internal
 */
export async function takeObject(
  catalog: WritableCatalog,
  name: string,
  options: TransferOptions,
): Promise<{ info: ObjectInfo; bytes: Uint8Array }> {
  checkOptions(options);
  if ((options as GetOptions).range)
    throw invalidArgument('A take deletes the whole object, so it cannot have a range.');
  for (let attempt = 0; ; await backoff(attempt++)) {
    const item = await findItem(catalog, name);
    try {
      const bytes = await download(item.info.link ? await findTarget(catalog, name) : item, options).bytes();
      await deleteObject(catalog, name, { ifVersion: item.info.version });
      return { info: item.info, bytes };
    } catch (error) {
      if (hasCode(error, 'ABORTED') || (await catalog.resolve(name)).item?.info.version === item.info.version)
        throw error;
      if (!hasCode(error, 'CONFLICT', 'OBJECT_NOT_FOUND', 'VERSION_NOT_FOUND', 'DAMAGED')) throw error;
    }
  }
}

/** @internal */
export async function undeleteObject(catalog: WritableCatalog, name: string): Promise<ObjectInfo> {
  checkReadableName(name);
  const bucket = catalog.bucket.name;
  const restored = await catalog.commit(name, async (current) => {
    if (current) throw conflict(bucket, name, 'is not deleted');
    const history = await catalog.history(name);
    const last = history.find((item) => item.content);
    if (last && history[0]?.info.kind === 'standard') {
      throw new ChunkjetError(
        'WRONG_KIND',
        `${labelOf(bucket, name)} was a standard object or a link when it was deleted, and those are not kept. To restore what it was before that, copy version ${last.info.version}.`,
      );
    }
    if (last) return { ...cloneOf(last, 'undelete'), created: last.info.created.getTime() };
    throw new ChunkjetError(
      'OBJECT_NOT_FOUND',
      `${labelOf(bucket, name)} has no version to bring back. Only extended objects can be undeleted, and only until they are collected.`,
    );
  });
  return restored.info;
}
