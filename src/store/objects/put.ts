import { abortable, deferFailure } from '../../base/async.js';
import { ChunkjetError, quote } from '../../base/errors.js';
import { checkOptions } from '../../base/options.js';
import { guardSource, type Source } from '../../base/source.js';
import type { Head } from '../../compat/heads.js';
import { checkObjectName } from '../../compat/names.js';
import type { CheckedMeta } from '../../compat/object-meta.js';
import { invalidArgument } from '../errors.js';
import type { Draft } from '../versions/draft.js';
import { namedVersion, resolve } from '../versions/resolve.js';
import type { WritableCatalog } from './catalog.js';
import { checkHeadsWritable } from './change.js';
import { type Conditions, checkConditions, type Metadata, mergeMetadata } from './conditions.js';
import { type IngestOptions, ingest, withSession, writeResult } from './ingest.js';
import { type Content, type Item, itemOfHead } from './item.js';
import { forgetListing } from './list.js';
import type { WriteResult } from './object-info.js';

export interface PutOptions extends Metadata, Conditions, IngestOptions {
  /** Default: the bucket's. Every NATS client reads a standard object; it is not deduplicated or versioned. */
  kind?: 'extended' | 'standard' | undefined;
  /** For a standard object: the bytes in each message. Default: 128 KiB. */
  chunkSize?: number | undefined;
  /** Default: the store's. */
  creator?: string | undefined;
  /**
   * Called once the source has been read. It may throw to refuse the content.
   * @internal
   */
  attributes?: ((content: Content) => Record<string, string> | undefined) | undefined;
}

/** @internal */
export async function put(
  catalog: WritableCatalog,
  name: string,
  source: Source,
  options: PutOptions,
): Promise<WriteResult> {
  guardSource(source);
  checkObjectName(name);
  checkOptions(options);
  const meta = mergeMetadata({}, options);
  const kind = options.kind ?? (catalog.space && catalog.bucket.incarnation.own.defaultKind) ?? 'extended';
  if (kind === 'standard') return putStandard(catalog, name, source, meta, options);
  if (kind !== 'extended')
    throw invalidArgument(`The kind must be "extended" or "standard", not ${quote(String(kind))}.`);
  if (options.chunkSize !== undefined) throw invalidArgument('Only a standard object takes a chunk size.');
  return putExtended(catalog, name, source, { change: 'put', meta, creator: options.creator }, options);
}

/** @internal */
export async function putExtended(
  catalog: WritableCatalog,
  name: string,
  source: Source,
  draft: Draft,
  options: PutOptions,
): Promise<WriteResult> {
  const { bucket } = catalog;
  const { signal } = options;
  if (catalog.space?.kind === 'objects') bucket.checkWritable();
  const seen = await abortable(catalog.resolve(name), signal);
  checkConditions(bucket.name, name, options, seen.item);
  return withSession(bucket, async (session) => {
    const content = await ingest(session, source, options);
    // An info that is spread into the options has a field of this name.
    const attributes = typeof options.attributes === 'function' ? options.attributes(content) : undefined;
    await session.flush();
    const plan = (current: Item | undefined): Draft => {
      checkConditions(bucket.name, name, options, current);
      return { attributes, ...draft, content };
    };
    return writeResult(await catalog.commit(name, plan, { session, seen, signal }), session);
  });
}

/** @internal */
export async function putStandard(
  { bucket, space }: WritableCatalog,
  name: string,
  source: Source,
  meta: CheckedMeta,
  options: PutOptions,
): Promise<WriteResult> {
  if (space?.kind !== 'objects')
    throw new ChunkjetError('UNSUPPORTED', 'Only a bucket itself holds standard objects, not a fork.');
  const standard = bucket.standard();
  // The stream may be a later bucket's by now. This goes out together with the put's own first request.
  const writable = deferFailure(checkHeadsWritable(space));
  const check = async (previous: Head | undefined): Promise<void> => {
    await abortable(writable, options.signal);
    // Resolving an extended object confirms its version, so that it stays in the history.
    const isOurs = previous && namedVersion(space, previous) !== undefined;
    const current = isOurs ? (await resolve(space, name)).item : previous && itemOfHead(bucket, previous);
    checkConditions(bucket.name, name, options, current?.info.deleted ? undefined : current);
  };
  const { signal, onProgress, chunkSize } = options;
  bucket.checkWritable();
  const head = await standard.put(name, source, meta, { signal, onProgress, chunkSize, check });
  forgetListing(space, name);
  return writeResult(itemOfHead(bucket, head), { newBytes: head.record.size, storedBytes: head.record.size });
}
