import { noop } from '../../base/async.js';
import { compareNames } from '../../base/bytes.js';
import { quote } from '../../base/errors.js';
import { decodeStored, encodeStored, isCount, isObject, isText, optional, shape } from '../../base/stored-json.js';
import type { CheckedMeta } from '../../compat/object-meta.js';
import { Builder } from '../../manifest/builder.js';
import type { TreeEntry } from '../../manifest/node.js';
import { type Description, type Item, itemOf, metaOf } from '../objects/item.js';
import type { ObjectInfo } from '../objects/object-info.js';

/** An object in a snapshot or a fork. Its `owner` is the version that holds the tree. */
export interface HeldItem extends Item {
  /** If it was a standard object: the bytes in each of its messages, or 0 for the default. */
  standard?: number | undefined;
}

/** What a tree says of an object besides its name, size and root. docs/format.md describes it. */
interface EntryFacts
  extends Pick<Description, 'time' | 'created' | 'creator' | 'change' | 'digest' | 'attributes'>,
    CheckedMeta {
  version: string;
  link?: ObjectInfo['link'];
  standard?: number | undefined;
}

const isFacts = shape({
  version: isText,
  time: isCount,
  created: optional(isCount),
  digest: optional(isText),
  headers: optional(isObject),
  metadata: optional(isObject),
  link: optional(shape({ bucket: isText, name: optional(isText) })),
  standard: optional(isCount),
});

const NO_CONTENT = new Builder('manifest', 2, noop).finish();

/** The same version always gives the same bytes, which is what lets trees share their nodes. */
export function encodeEntry({ info, content, standard }: HeldItem): TreeEntry {
  const { version, creator, change, link } = info;
  const [time, created] = [info.modified.getTime(), info.created.getTime()];
  const facts: EntryFacts = {
    version,
    time,
    created: created === time ? undefined : created,
    creator,
    change,
    digest: content?.digest,
    ...canonicalMeta(info),
    attributes: sorted(info.attributes),
    link: link && { bucket: link.bucket, name: link.name },
    standard,
  };
  return {
    key: Buffer.from(info.name),
    meta: encodeStored(facts),
    root: content?.root ?? NO_CONTENT,
    length: content?.size ?? 0,
  };
}

/** `holder` is the version of the snapshot or fork. */
export function decodeEntry(
  { bucket, owner }: Pick<Item, 'bucket' | 'owner'>,
  { key, meta, root, length }: TreeEntry,
): HeldItem {
  const name = key.toString();
  const facts = decodeStored<EntryFacts>(meta, `The tree entry for ${quote(name)}`, isFacts);
  const { version, link, standard } = facts;
  const item = itemOf(bucket, { ...facts, name, nuid: version, size: length, meta: facts }, root, owner);
  return link ? { bucket, info: { ...item.info, kind: 'link', token: null, link } } : { ...item, standard };
}

export function canonicalMeta(info: ObjectInfo): CheckedMeta {
  const { description, headers, metadata } = metaOf(info);
  return { description, headers: sorted(headers), metadata: sorted(metadata) };
}

export function sorted<T>(fields: Record<string, T> | undefined): Record<string, T> | undefined {
  const entries = Object.entries(fields ?? {}).sort(([a], [b]) => compareNames(a, b));
  // A plain object would list keys such as "9" first.
  const ownKeys = (): string[] => entries.map(([key]) => key);
  return entries.length > 0 ? new Proxy(Object.fromEntries(entries), { ownKeys }) : undefined;
}
