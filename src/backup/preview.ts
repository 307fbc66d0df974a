import { accessSync, constants } from 'node:fs';
import { abortable } from '../base/async.js';
import { hasCode } from '../base/errors.js';
import { checkObjectName } from '../compat/names.js';
import { invalidArgument } from '../store/errors.js';
import { checkConditions } from '../store/objects/conditions.js';
import type { Item } from '../store/objects/item.js';
import type { Store } from '../store/store.js';
import { EMPTY_MANIFEST, encodeAttributes } from './entry.js';
import { systemPath } from './paths.js';
import { looksSame, Previous } from './previous.js';
import { problemOf } from './problem.js';
import { type Found, scan } from './scan.js';
import { openSource } from './source.js';
import { type BackupSummary, type PreviewOptions, Survey } from './survey.js';

/**
 * A dry run: what a backup would find and read. It reads no file and writes nothing, so the bucket need not exist, and
 * a file counts as changed if its size, mode, owner or modification time has.
 */
export async function previewBackup(
  store: Store,
  bucket: string,
  name: string,
  directory: string,
  options: PreviewOptions = {},
): Promise<BackupSummary> {
  if (!store?.context) throw invalidArgument('previewBackup takes a store, and then the name of a bucket.');
  checkObjectName(name);
  const source = openSource(store.context, directory, options);
  const item = await abortable(currentItem(store, bucket, name), options.signal);
  checkConditions(bucket, name, options, item);
  const survey = new Survey(await Previous.open(item, await store.context.existingPool()), options);
  try {
    for await (const batch of scan(source, survey.summary, options.signal))
      for (const found of batch) await judge(survey, found);
  } finally {
    await survey.previous.close();
  }
  return survey.summary;
}

async function currentItem(store: Store, bucket: string, name: string): Promise<Item | undefined> {
  try {
    const { catalog } = await store.bucket(bucket);
    catalog.bucket.checkWritable();
    return (await catalog.resolve(name)).item;
  } catch (error) {
    if (hasCode(error, 'STORE_NOT_FOUND', 'BUCKET_NOT_FOUND')) return undefined;
    throw error;
  }
}

async function judge(survey: Survey, found: Found): Promise<void> {
  const earlier = await survey.previous.find(found.key);
  const meta = encodeAttributes(survey.describe(found, found.stats));
  const size = found.type === 'file' ? Number(found.stats.size) : 0;
  if (size > 0 && !(earlier && survey.canBorrow(earlier, found, meta))) {
    try {
      accessSync(systemPath(found.path), constants.R_OK);
    } catch (error) {
      survey.summary.problems.push(problemOf(found.key, 'read', error));
      return;
    }
    survey.countRead(size);
  }
  const root = size > 0 && earlier ? earlier.root : EMPTY_MANIFEST;
  const isSame = earlier?.length === size && looksSame(earlier, { ...earlier, meta, root });
  survey.count(found, size, !earlier ? 'new' : isSame ? 'unchanged' : 'changed');
}
