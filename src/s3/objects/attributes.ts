import { hash } from 'node:crypto';
import { tokenOf } from '../../manifest/node.js';
import type { Content } from '../../store/objects/item.js';
import type { ObjectInfo } from '../../store/objects/object-info.js';
import type { Algorithm, Checksum } from '../http/checksums.js';

/** What S3 says about an object's bytes. */
export interface ContentFacts {
  /** Without its quotes. */
  etag?: string | undefined;
  checksum?: Checksum | undefined;
  /** The multipart upload that made it. */
  upload?: string | undefined;
}

export interface Ownership {
  owner: string | undefined;
  /** With none, every key of the tenant may use the object. */
  roles: string[];
}

const TOKEN_DIGITS = 32;

/** An edit keeps attributes while it changes the bytes, so the facts name the content that they are true of. */
export function toAttributes(content: Content, facts: ContentFacts, ownership: Ownership): Record<string, string> {
  const { etag, checksum, upload } = facts;
  const fields = {
    's3.of': (etag ?? checksum) && tokenOf(content.root).slice(0, TOKEN_DIGITS),
    's3.etag': etag,
    's3.checksum': checksum && `${checksum.algorithm}:${checksum.value}`,
    's3.upload': upload,
    's3.owner': ownership.owner,
    's3.roles': ownership.roles.join(','),
  };
  return Object.fromEntries(Object.entries(fields).filter((field): field is [string, string] => !!field[1]));
}

export function factsOf({ attributes = {}, token }: ObjectInfo): ContentFacts {
  if (!token || attributes['s3.of'] !== token.slice(0, TOKEN_DIGITS)) return {};
  const [algorithm, value] = attributes['s3.checksum']?.split(':') ?? [];
  const checksum = value === undefined ? undefined : { algorithm: algorithm as Algorithm, value };
  return { etag: attributes['s3.etag'], checksum, upload: attributes['s3.upload'] };
}

export function ownershipOf({ attributes = {}, creator }: ObjectInfo): Ownership {
  return { owner: attributes['s3.owner'] ?? creator, roles: attributes['s3.roles']?.split(',') ?? [] };
}

export function withDefaultRoles(info: ObjectInfo, roles: string[]): ObjectInfo {
  return roles.length > 0 ? { ...info, attributes: { 's3.roles': roles.join(','), ...info.attributes } } : info;
}

/** With its quotes. Where no MD5 is known it looks like a multipart upload's, which clients do not take for one. */
export function etagOf(info: ObjectInfo): string {
  return `"${factsOf(info).etag ?? `${opaqueEtag(info.token ?? info.digest ?? info.version)}-1`}"`;
}

export function opaqueEtag(identity: string): string {
  return hash('sha256', `etag ${identity}`).slice(0, 32);
}

export function userElement(user: string | undefined): { ID: string; DisplayName: string } | undefined {
  return user === undefined ? undefined : { ID: user, DisplayName: user };
}
