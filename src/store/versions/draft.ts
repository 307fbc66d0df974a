import type { CheckedMeta } from '../../compat/object-meta.js';
import { checkCreator } from '../arguments.js';
import type { Context } from '../context.js';
import { type Content, type Item, metaOf } from '../objects/item.js';
import type { Change } from './change.js';
import type { Resolved } from './resolve.js';
import { idOf, newVersionId, type StoredVersion, sinceOf, type Version } from './version.js';

/** What a writer wants a name's next version to be. */
export interface Draft {
  change: Change;
  /** Without it, the version is a deletion. */
  content?: Content | undefined;
  /** A second root to keep alive. */
  base?: Buffer | undefined;
  meta: CheckedMeta;
  attributes?: Record<string, string> | undefined;
  creator?: string | undefined;
  /** Default: that of the object that it replaces, or now. */
  created?: number | undefined;
  /** The id of the version that it copies. */
  from?: string | undefined;
  /** The keys of all versions whose chunks or nodes it uses without its session having probed them. */
  borrows?: string[] | undefined;
  /** It sorts after this `order`, whatever our clock says. */
  after?: number | undefined;
  /** For a version that comes from another name or store, and keeps its identity. */
  carried?: { id: string; name: string; time: number; since: number; order: number } | undefined;
}

/** A draft with the content and metadata of an extended object. */
export function cloneOf({ info, content, owner }: Item, change: Change): Draft {
  return {
    change,
    content,
    meta: metaOf(info),
    attributes: info.attributes,
    from: info.version,
    borrows: owner ? [owner] : [],
  };
}

/** A draft of the very same version, borrowing from it. */
export function carry(version: StoredVersion): Draft {
  const { change, root, base, size, digest = '', meta, attributes, creator, created, from, time, order, key } = version;
  return {
    change,
    content: root === undefined ? undefined : { root: Buffer.from(root, 'base64'), size, digest },
    base: base === undefined ? undefined : Buffer.from(base, 'base64'),
    meta,
    attributes,
    creator,
    created,
    from,
    borrows: root === undefined ? [] : [key],
    carried: { id: idOf(version), name: version.name, time, since: sinceOf(version), order },
  };
}

let lastOrder = 0;

export function pendingVersion(context: Context, name: string, draft: Draft, current: Resolved): Version {
  const { change, content, meta, attributes, carried, from } = draft;
  const now = Date.now();
  lastOrder = Math.max(lastOrder + 1, now * 1000);
  return {
    nuid: newVersionId(name),
    alias: carried?.id,
    name,
    state: 'pending',
    change,
    order: Math.max(carried?.order ?? lastOrder, (current.version?.order ?? 0) + 1, (draft.after ?? 0) + 1),
    time: carried?.time ?? now,
    arrived: carried && now,
    since: carried?.name === name ? carried.since : undefined,
    created: draft.created ?? current.item?.info.created.getTime() ?? now,
    creator: checkCreator(draft.creator ?? context.parts.creator),
    expects: current.head?.revision,
    root: content?.root.toString('base64'),
    base: draft.base?.toString('base64'),
    size: content?.size ?? 0,
    digest: content?.digest,
    meta,
    attributes,
    from,
  };
}
