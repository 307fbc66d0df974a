import type { Revision } from '../../backend/backend.js';
import { randomHex } from '../../base/random.js';
import { type Check, decodeStored, isCount, isText, isTime, oneOf, optional, shape } from '../../base/stored-json.js';
import { type CheckedMeta, isStoredMeta } from '../../compat/object-meta.js';
import { hashOf, keys } from '../keys.js';

import type { Change } from './change.js';

/** An entry in a name's history, and a root of garbage collection. */
export interface Version {
  /** Names this record, and is what a head names. */
  nuid: string;
  /** The id that users know, if it is not the nuid: the version was carried here from elsewhere. */
  alias?: string | undefined;
  name: string;
  state: 'pending' | 'committed' | 'expired';
  change: Change;
  /** Sorts a name's versions, whatever the writers' clocks say. */
  order: number;
  /** Milliseconds since 1970: when it was first committed, and when it was carried here, if it was. */
  time: number;
  arrived?: number | undefined;
  /** When it came to its name, if that was before it arrived in this record: only a rename changes the name. */
  since?: number | undefined;
  /** When the name's first version since its last deletion was committed. */
  created: number;
  creator: string;
  /** While it is pending: the revision of the head that it would replace. */
  expects?: Revision | undefined;
  /** The root node in base64. A deletion has none. */
  root?: string | undefined;
  /** A second root that it keeps alive: the tree that a fork began from. */
  base?: string | undefined;
  size: number;
  digest?: string | undefined;
  meta: CheckedMeta;
  attributes?: Record<string, string> | undefined;
  /** The id of the version that it was copied from. */
  from?: string | undefined;
}

export interface StoredVersion extends Version {
  key: string;
  revision: Revision;
}

const NAME_HASH_DIGITS = 13;
const PREFIX = 'cj1';

export const isVersionId: Check = (id) => typeof id === 'string' && /^cj1[0-9a-f]{29}$/.test(id);

const isVersion = shape({
  nuid: isVersionId,
  name: isText,
  state: oneOf('pending', 'committed', 'expired'),
  change: isText,
  order: isCount,
  time: isTime,
  since: optional(isTime),
  created: isTime,
  root: optional(isText),
  base: optional(isText),
  size: isCount,
  digest: optional(isText),
  meta: isStoredMeta,
});

export function decodeVersion(key: string, bytes: Buffer, revision: Revision): StoredVersion {
  return Object.assign(decodeStored<Version>(bytes, `The version record ${key}`, isVersion), { key, revision });
}

/** It starts with a hash of the name, so the record is found by the id alone, even after another client's rename. */
export function newVersionId(name: string): string {
  return PREFIX + hashOf(name, NAME_HASH_DIGITS) + randomHex(8);
}

export function historyOfName(space: string, name: string): string {
  return keys.history(space, hashOf(name, NAME_HASH_DIGITS));
}

export function historyOfId(space: string, nuid: string): string {
  return keys.history(space, nuid.slice(PREFIX.length, PREFIX.length + NAME_HASH_DIGITS));
}

/** The history of the name whose head has this key. Both keys begin with the same hash. */
export function historyOfHead(space: string, headKey: string): string {
  return keys.history(space, headKey.split('/').slice(2).join('').slice(0, NAME_HASH_DIGITS));
}

export function versionKey(space: string, nuid: string): string {
  return `${historyOfId(space, nuid)}/${nuid.slice(PREFIX.length + NAME_HASH_DIGITS)}`;
}

export function idOf(version: Version): string {
  return version.alias ?? version.nuid;
}

/** When a version came to its name. */
export function sinceOf({ since, arrived, time }: Version): number {
  return since ?? arrived ?? time;
}

export function rootsOf({ root, base }: Version): Buffer[] {
  return [root, base].flatMap((encoded) => (encoded === undefined ? [] : [Buffer.from(encoded, 'base64')]));
}

export function newestFirst(a: Version, b: Version): number {
  return b.order - a.order || (b.arrived ?? b.time) - (a.arrived ?? a.time) || (a.nuid < b.nuid ? 1 : -1);
}
