import type { TransferOptions } from '../../base/source.js';
import { checkObjectName } from '../../compat/names.js';
import { cloneOf, type Draft } from '../versions/draft.js';
import type { WritableCatalog } from './catalog.js';
import { type Conditions, checkConditions, type Metadata, mergeMetadata } from './conditions.js';
import type { VersionChoice } from './find.js';
import { download } from './get.js';
import { writeResult } from './ingest.js';
import { type Item, metaOf } from './item.js';
import type { WriteResult } from './object-info.js';
import { putExtended, putStandard } from './put.js';

/** The version is the source's; the conditions are on the target; metadata that is given replaces the source's. */
export interface CopyOptions extends VersionChoice, Conditions, Metadata, TransferOptions {
  /** The bucket to copy into. Default: the same. */
  toBucket?: string | undefined;
  /** @internal */
  draft?: Pick<Partial<Draft>, 'change' | 'creator' | 'attributes'> | undefined;
}

/**
 * Clones an extended object without moving its content. A standard object has to be read and written again.
 * @internal
 */
export async function copyItem(
  source: Item,
  target: WritableCatalog,
  name: string,
  options: CopyOptions,
): Promise<WriteResult> {
  checkObjectName(name);
  const { signal } = options;
  const meta = mergeMetadata(metaOf(source.info), options);
  if (!source.content || isInMirror(source)) {
    const bytes = download(source, { signal });
    if (target.space && !source.content)
      return putStandard(target, name, bytes, meta, { ...options, chunkSize: chunkSizeOf(source) });
    return putExtended(
      target,
      name,
      bytes,
      { change: 'copy', meta, attributes: source.info.attributes, ...options.draft },
      options,
    );
  }
  const isRestore = source.info.name === name && source.bucket.name === target.bucket.name;
  const plan = (current: Item | undefined): Draft => {
    checkConditions(target.bucket.name, name, options, current);
    return { ...cloneOf(source, isRestore ? 'restore' : 'copy'), meta, ...options.draft };
  };
  return writeResult(await target.commit(name, plan, { signal }));
}

/**
 * A mirror has heads but no versions to borrow from, so its objects are copied by their bytes.
 * @internal
 */
export function isInMirror({ bucket, head }: Item): boolean {
  return head !== undefined && bucket.hosted.mirrorOf !== undefined;
}

function chunkSizeOf({ head }: Item): number | undefined {
  return head?.record.options?.max_chunk_size || undefined;
}
