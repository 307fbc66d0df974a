import { checkObjectName } from '../../compat/names.js';
import type { OpenBucket } from '../../store/buckets/open-bucket.js';
import { labelOf } from '../../store/errors.js';
import { type Catalog, catalogOf } from '../../store/objects/catalog.js';
import { findTarget } from '../../store/objects/find.js';
import type { Content, Item } from '../../store/objects/item.js';
import type { ObjectInfo } from '../../store/objects/object-info.js';
import type { Resolved } from '../../store/versions/resolve.js';
import { ADMIN, type Principal, parseRoles } from '../auth/principals.js';
import { S3Error } from '../errors.js';
import { type ContentFacts, ownershipOf, toAttributes, withDefaultRoles } from './attributes.js';

export const ROLES_HEADER = 'x-chunkjet-roles';

export function requestedRoles(headers: Map<string, string>): string[] | undefined {
  const text = headers.get(ROLES_HEADER);
  return text === undefined ? undefined : parseRoles(text.split(',').filter((role) => role.trim() !== ''));
}

/** A restricted version is open to its owner, to admins, and to keys with one of its roles. */
export function checkAccess({ user, roles: held }: Principal, info: ObjectInfo | undefined): void {
  if (!info) return;
  const { owner, roles } = ownershipOf(info);
  if (roles.length === 0 || owner === user || held.some((role) => role === ADMIN || roles.includes(role))) return;
  throw new S3Error('AccessDenied', `${labelOf(info.bucket, info.name)} is restricted to roles that this key lacks.`);
}

/** The restriction on a name's newest content covers its older versions too, wherever they are held. Returns its roles. */
export async function checkName(principal: Principal, bucket: OpenBucket, name: string): Promise<string[]> {
  const catalog = catalogOf(bucket.spaces.objects);
  const newest = await newestContent(catalog, name, await catalog.resolve(name));
  checkAccess(principal, newest);
  return newest ? ownershipOf(newest).roles : [];
}

/** The one way to an object's bytes: follows a link, and checks the roles of where it leads. */
export async function readable(principal: Principal, catalog: Catalog, found: Item): Promise<Item> {
  const item = found.info.link ? await findTarget(catalog, found.info.name, { version: found.info.version }) : found;
  checkAccess(principal, item.info);
  const covering = item.head ? [] : await checkName(principal, item.bucket, item.info.name);
  // So that a copy of a version from before the restriction is restricted too.
  if (item.info.kind !== 'backup') return { ...item, info: withDefaultRoles(item.info, covering) };
  const label = labelOf(item.info.bucket, item.info.name);
  throw new S3Error('InvalidObjectState', `${label} is a backup of a directory. Use chunkjet restore.`);
}

/** Decides, for each attempt to commit, whether a write may replace what is there and whose the result is. */
export class WriteGuard {
  /** Default: those of the name, so that a client that knows nothing of roles never lifts a restriction. */
  roles: string[] | undefined;
  readonly #principal: Principal;
  readonly #condition: WriteGuard['check'] | undefined;
  /** As of the last check. */
  current: ObjectInfo | undefined;
  /** The newest content of a deleted name, if it is restricted. Writing the name again must not open its history. */
  #buried: ObjectInfo | undefined;

  constructor(principal: Principal, roles: string[] | undefined, condition?: WriteGuard['check']) {
    this.#principal = principal;
    this.roles = roles;
    this.#condition = condition;
  }

  readonly check = (current: ObjectInfo | undefined): void => {
    checkAccess(this.#principal, current ?? this.#buried);
    this.#condition?.(current);
    this.current = current;
  };

  /** Refuses the write before any work is done for it, if it can. */
  async begin(catalog: Catalog, name: string): Promise<Resolved> {
    checkObjectName(name);
    const seen = await catalog.resolve(name);
    const newest = await newestContent(catalog, name, seen);
    if (!seen.item && newest && ownershipOf(newest).roles.length > 0) this.#buried = newest;
    this.check(seen.item?.info);
    return seen;
  }

  /** What is made from a restricted object is restricted too, unless the writer says otherwise. */
  inherit(source: ObjectInfo): void {
    const { roles } = ownershipOf(source);
    if (roles.length > 0) this.roles ??= roles;
  }

  attributes(content: Content, facts: ContentFacts): Record<string, string> {
    const previous = this.current ?? this.#buried;
    const old = previous && ownershipOf(previous);
    const roles = this.roles ?? old?.roles ?? [];
    // Whoever first restricts an object must not lock themselves out, nor leave it open to an earlier writer.
    const keepsOwner = old && (roles.length === 0 || old.roles.length > 0);
    return toAttributes(content, facts, { owner: (keepsOwner && old.owner) || this.#principal.user, roles });
  }
}

async function newestContent(
  catalog: Catalog,
  name: string,
  { item, head }: Resolved,
): Promise<ObjectInfo | undefined> {
  return (item ?? (head && (await catalog.history(name)).find((each) => each.content)))?.info;
}
