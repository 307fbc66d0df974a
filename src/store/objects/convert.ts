import { mapOrdered } from '../../base/async.js';
import { ChunkjetError, hasCode, messageOf, quote } from '../../base/errors.js';
import { checkOptions } from '../../base/options.js';
import type { TransferOptions } from '../../base/source.js';
import type { Space } from '../buckets/open-bucket.js';
import { conflict, invalidArgument, labelOf } from '../errors.js';
import { catalogOf } from './catalog.js';
import { isUnchanged } from './conditions.js';
import { findItem } from './find.js';
import { download } from './get.js';
import { metaOf } from './item.js';
import { listSpace } from './list.js';
import type { ObjectInfo } from './object-info.js';
import { putExtended, putStandard } from './put.js';

export interface ConvertOptions extends TransferOptions {
  /** One object. Default: all in the bucket. */
  name?: string | undefined;
}

export interface ConvertResult {
  converted: number;
  /** Links, and objects that had the kind already. */
  unchanged: number;
  /** Objects that are as they were: backups, damaged or restricted ones, and those that changed meanwhile. */
  failed: { name: string; code: string; message: string }[];
}

const OBJECTS_AT_ONCE = 4;
/** Other clients write names and digests that we do not, and one of those must not hold up a bucket. */
const FAILURES_OF_ONE = [
  'CONFLICT',
  'DAMAGED',
  'WRONG_KIND',
  'OBJECT_NOT_FOUND',
  'VERSION_NOT_FOUND',
  'INVALID_NAME',
  'UNSUPPORTED_FORMAT',
];

/**
 * Each object is replaced by one conditional write, once its new form is whole, so an interruption loses nothing.
 * @internal
 */
export async function convert(
  space: Space,
  to: 'extended' | 'standard',
  options: ConvertOptions,
): Promise<ConvertResult> {
  if (to !== 'extended' && to !== 'standard')
    throw invalidArgument(`Convert to "extended" or "standard", not ${quote(String(to))}.`);
  checkOptions(options);
  if (to === 'standard') space.bucket.standard();
  const { name: only, signal, onProgress } = options;
  const result: ConvertResult = { converted: 0, unchanged: 0, failed: [] };
  let bytes = 0;
  const advance = (more: number): void => {
    bytes += more;
    onProgress?.({ bytes });
  };
  const names = only === undefined ? listSpace(space, { signal }) : [{ name: only }];
  const outcomes = mapOrdered<{ name: string }, void>(names, OBJECTS_AT_ONCE, async ({ name }) => {
    try {
      result[(await convertOne(space, name, to, signal, advance)) ? 'converted' : 'unchanged']++;
    } catch (error) {
      if (only !== undefined || !hasCode(error, ...FAILURES_OF_ONE)) throw error;
      result.failed.push({ name, code: (error as { code: string }).code, message: messageOf(error) });
    }
  });
  for await (const _ of outcomes);
  return result;
}

async function convertOne(
  space: Space,
  name: string,
  to: 'extended' | 'standard',
  signal: AbortSignal | undefined,
  advance: (bytes: number) => void,
): Promise<boolean> {
  const catalog = catalogOf(space);
  const item = await findItem(catalog, name);
  const { kind, created } = item.info;
  if (kind === 'link' || kind === to || (kind === 'backup' && to === 'extended')) return false;
  if (to === 'standard' && item.info.attributes?.['s3.roles']) {
    const why =
      'is restricted to roles of the S3 gateway, which a standard object cannot be. Lift the restriction first';
    throw new ChunkjetError('WRONG_KIND', `${labelOf(space.bucket.name, name)} ${why}.`);
  }
  const meta = metaOf(item.info);
  const check = (current: ObjectInfo | undefined): void => {
    if (isUnchanged(item.info, current)) return;
    throw conflict(space.bucket.name, name, 'changed while it was being converted. Convert it again');
  };
  let done = 0;
  const onProgress = ({ bytes }: { bytes: number }): void => {
    advance(bytes - done);
    done = bytes;
  };
  const bytes = download(item, { signal });
  if (to === 'standard') await putStandard(catalog, name, bytes, meta, { check, signal, onProgress });
  else
    await putExtended(
      catalog,
      name,
      bytes,
      { change: 'convert', meta, created: created.getTime() },
      { check, signal, onProgress },
    );
  return true;
}
