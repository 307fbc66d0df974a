import { checkOptions } from '../../base/options.js';
import { type CallOptions, guardSource, type Source } from '../../base/source.js';
import { isObject } from '../../base/stored-json.js';
import { checkObjectName } from '../../compat/names.js';
import { WriteSession } from '../../pool/write-session.js';
import { invalidArgument, objectNotFound } from '../errors.js';
import type { WritableCatalog } from '../objects/catalog.js';
import { type Conditions, checkConditions } from '../objects/conditions.js';
import { findItem, type VersionChoice } from '../objects/find.js';
import type { WriteResult } from '../objects/object-info.js';
import { checkReadable } from '../versions/resolve.js';
import { PendingContent } from './pending-content.js';
import { type RangeSource, Transaction } from './transaction.js';

export interface BeginOptions extends Conditions, CallOptions {
  /** What the pending content starts as. Default: the current version. */
  from?: 'current' | 'nothing' | VersionChoice | undefined;
  /** Commit even if the name has changed since the transaction began. */
  overwrite?: boolean | undefined;
  /** Default: the store's. */
  creator?: string | undefined;
}

/** One of a {@link Transaction}'s edits, as a value. */
export type Edit =
  | { write: Source; offset: number }
  | { insert: Source; offset: number }
  | { append: Source }
  | { remove: number; offset: number }
  | { truncate: number }
  | { copy: RangeSource; offset?: number | undefined };

const KINDS = ['write', 'insert', 'append', 'remove', 'truncate', 'copy'];

/** @internal */
export async function begin(catalog: WritableCatalog, name: string, options: BeginOptions): Promise<Transaction> {
  checkObjectName(name);
  checkOptions(options);
  const { bucket } = catalog;
  const { from = 'current', overwrite, ifAbsent, ifVersion, check, creator, signal } = options;
  if (!isObject(from) && from !== 'current' && from !== 'nothing') {
    throw invalidArgument('A transaction begins from "current", "nothing", or a version such as { version: id }.');
  }
  if (catalog.space?.kind === 'objects') bucket.checkWritable();
  const { item: current } = await catalog.resolve(name);
  checkConditions(bucket.name, name, options, current);
  if (from === 'current' && !current) throw objectNotFound(bucket.name, name);
  const base =
    typeof from === 'object'
      ? await findItem(catalog, name, from)
      : from === 'current'
        ? current && checkReadable(current)
        : undefined;
  const conditions = overwrite
    ? { ifAbsent, ifVersion, check }
    : { ifAbsent: !current, ifVersion: current?.info.version, check };
  const content = new PendingContent(await WriteSession.begin(await bucket.writablePool()));
  return new Transaction({ catalog, name, base, conditions, content, creator, signal });
}

/** @internal */
export async function edit(
  catalog: WritableCatalog,
  name: string,
  edits: Edit[],
  options: BeginOptions,
): Promise<WriteResult> {
  // A stream can fail long before its turn comes.
  for (const change of edits) for (const value of Object.values(change ?? {})) guardSource(value as Source);
  const transaction = await begin(catalog, name, options);
  try {
    for (const change of edits) await apply(transaction, change);
    return await transaction.commit();
  } catch (error) {
    await transaction.abort();
    throw error;
  }
}

function apply(transaction: Transaction, change: Edit): Promise<void> {
  const offset = (change as { offset?: number } | undefined)?.offset ?? Number.NaN;
  if (isObject(change) && KINDS.filter((kind) => kind in change).length === 1) {
    if ('write' in change) return transaction.write(offset, change.write);
    if ('insert' in change) return transaction.insert(offset, change.insert);
    if ('append' in change) return transaction.append(change.append);
    if ('remove' in change) return transaction.remove(offset, change.remove);
    if ('truncate' in change) return transaction.truncate(change.truncate);
    if ('copy' in change) return transaction.copyRange(change.copy, change.offset);
  }
  throw invalidArgument('An edit is an object with exactly one of write, insert, append, remove, truncate and copy.');
}
