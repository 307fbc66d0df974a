import { quote } from '../../base/errors.js';
import { type CheckedMeta, checkMeta, checkMetaSize, type ObjectMeta } from '../../compat/object-meta.js';
import { conflict, invalidArgument } from '../errors.js';
import { sameId } from './find.js';
import { type Item, metaOf } from './item.js';
import type { ObjectInfo } from './object-info.js';

/** A write whose condition does not hold fails with CONFLICT, and changes nothing. */
export interface Conditions {
  ifAbsent?: boolean | undefined;
  ifVersion?: string | undefined;
  /**
   * Any other condition. It is called before each attempt to commit, and throws to refuse.
   * @internal
   */
  check?: ((current: ObjectInfo | undefined) => void) | undefined;
}

export interface Metadata extends ObjectMeta {
  /** Short for the `Content-Type` header. An empty string removes it. */
  contentType?: string | undefined;
}

/** @internal */
export function checkConditions(bucket: string, name: string, conditions: Conditions, current: Item | undefined): void {
  const { ifAbsent, ifVersion, check } = conditions;
  if (ifAbsent && ifVersion !== undefined) throw invalidArgument('Give ifAbsent or ifVersion, not both.');
  if (ifAbsent && current) throw conflict(bucket, name, 'exists already, so it was left as it is');
  if (ifVersion !== undefined && !sameId(current?.info.version ?? null, ifVersion)) {
    const now = current ? `is at version ${current.info.version}` : 'does not exist';
    throw conflict(bucket, name, `${now}, and version ${quote(String(ifVersion))} was expected. Nothing was changed`);
  }
  check?.(current?.info);
}

/**
 * An update of a standard object, or another client's of any object, keeps the version id.
 * @internal
 */
export function isUnchanged(seen: ObjectInfo, current: ObjectInfo | undefined): boolean {
  return current?.version === seen.version && JSON.stringify(metaOf(current)) === JSON.stringify(metaOf(seen));
}

/**
 * Checks the fields that are given, and lays them over `old`.
 * @internal
 */
export function mergeMetadata(old: CheckedMeta, given: Metadata): CheckedMeta {
  const meta = { ...old, ...checkMeta(given) };
  if (given.contentType === undefined) return checkMetaSize(meta, old);
  const others = Object.entries(meta.headers ?? {}).filter(([name]) => name.toLowerCase() !== 'content-type');
  const type = given.contentType === '' ? {} : checkMeta({ headers: { 'Content-Type': given.contentType } }).headers;
  return checkMetaSize({ ...meta, headers: { ...Object.fromEntries(others), ...type } }, old);
}
