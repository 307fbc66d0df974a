import { EMPTY, paddedBase64Url, sha256 } from '../../base/bytes.js';
import { formatDigest } from '../../compat/digest.js';
import type { Head } from '../../compat/heads.js';
import { isExtended, linkOf } from '../../compat/kind.js';
import { type CheckedMeta, isReservedHeader } from '../../compat/object-meta.js';
import { decodeNode, isTree, tokenOf } from '../../manifest/node.js';
import type { OpenBucket } from '../buckets/open-bucket.js';
import { type HeadFacts, readHeadRecord } from '../versions/head-record.js';
import type { StoredVersion } from '../versions/version.js';
import type { ObjectInfo } from './object-info.js';

/** A manifest or a tree, with what a version says of it. */
export interface Content {
  root: Buffer;
  size: number;
  digest: string;
}

/** An object as found: what callers are told, and what it takes to read or to borrow it. */
export interface Item {
  info: ObjectInfo;
  bucket: OpenBucket;
  /** Of an extended object or a backup. */
  content?: Content | undefined;
  /** The key of the version that keeps the content alive: its own, or that of the snapshot or fork that holds it. */
  owner?: string | undefined;
  /** If it is the current one. */
  head?: Head | undefined;
  /** When a rename or a sync carried it to this name, if one did. */
  arrived?: number | undefined;
}

export interface Description extends Partial<Omit<HeadFacts, 'nuid' | 'time'>> {
  name: string;
  nuid: string;
  time: number;
  size: number;
  digest?: string | undefined;
  meta: CheckedMeta;
}

/** For content that nobody has read from end to end. */
export function contentOfRoot(root: Buffer): Content {
  const size = decodeNode(root).length;
  const isEmpty = size === 0 && !isTree(root);
  return {
    root,
    size,
    digest: isEmpty ? formatDigest(sha256(EMPTY)) : `SHA-256-TREE=${paddedBase64Url(sha256(root))}`,
  };
}

export function metaOf({ description, headers, metadata }: ObjectInfo): CheckedMeta {
  const ifAny = <T extends object>(fields: T): T | undefined => (Object.keys(fields).length > 0 ? fields : undefined);
  return { description: description || undefined, headers: ifAny(headers), metadata: ifAny(metadata) };
}

/** An extended object, or with no root, its deletion. */
export function describe(bucket: string, version: Description, root: Buffer | undefined, token?: string): ObjectInfo {
  const headers = Object.entries(version.meta.headers ?? {}).filter(([name]) => !isReservedHeader(name));
  const isBackup = root !== undefined && isTree(root);
  const incomplete = isBackup ? Number(version.attributes?.problems) : 0;
  return {
    bucket,
    name: version.name,
    kind: isBackup ? 'backup' : 'extended',
    version: version.alias ?? version.nuid,
    size: version.size,
    digest: version.digest || null,
    token: token ?? (root ? tokenOf(root) : null),
    description: version.meta.description || undefined,
    headers: Object.fromEntries(headers),
    metadata: { ...version.meta.metadata },
    contentType: headers.find(([name]) => name.toLowerCase() === 'content-type')?.[1][0],
    creator: version.creator,
    change: version.change,
    created: new Date(version.created ?? version.time),
    modified: new Date(version.time),
    deleted: !root,
    link: undefined,
    ...(incomplete > 0 ? { incomplete } : {}),
    attributes: version.attributes,
  };
}

export function itemOf(
  bucket: OpenBucket,
  version: Description,
  root: Buffer | undefined,
  owner: string | undefined,
): Item {
  const content = root && { root, size: version.size, digest: version.digest as string };
  return { info: describe(bucket.name, version, root), bucket, content, owner };
}

/** Under a head, the name and metadata are the head's, since other clients may have changed them. */
export function itemOfVersion(bucket: OpenBucket, version: StoredVersion, head?: Head): Item {
  const root = version.root === undefined ? undefined : Buffer.from(version.root, 'base64');
  const seen = head ? { ...version, name: head.record.name, meta: head.record } : version;
  return { ...itemOf(bucket, seen, root, version.key), head, arrived: version.arrived };
}

/** All that a head says by itself. An extended object has no content here if another client has replaced its headers. */
export function itemOfHead(bucket: OpenBucket, head: Head): Item {
  const { record } = head;
  const { name, size, digest = '', deleted = false } = record;
  const { facts, root, token } = readHeadRecord(record);
  const seen = { name, nuid: record.nuid || head.revision, time: head.time, size, digest, meta: record, ...facts };
  const info = describe(bucket.name, seen, root, token);
  if (facts) return { info, bucket, head, content: root && { root, size, digest } };
  const link = linkOf(record);
  const kind = link ? 'link' : isExtended({ ...record, deleted: false }) ? 'extended' : 'standard';
  return { info: { ...info, kind, deleted, link }, bucket, head };
}
