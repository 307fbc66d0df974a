import { hasCode } from '../../base/errors.js';
import type { TransferOptions } from '../../base/source.js';
import { writeLink } from '../../compat/head-operations.js';
import { transfer } from '../../manifest/transfer.js';
import { FingerprintSet } from '../../pool/fingerprint-set.js';
import type { ChunkKind } from '../../pool/pool.js';
import type { WriteSession } from '../../pool/write-session.js';
import { conflict } from '../errors.js';
import { catalogOf } from '../objects/catalog.js';
import { deleteObject } from '../objects/delete.js';
import { download, explainDamage } from '../objects/get.js';
import { withSession } from '../objects/ingest.js';
import { type Item, itemOfHead, itemOfVersion, metaOf } from '../objects/item.js';
import { holderOf } from '../objects/link.js';
import type { ObjectInfo } from '../objects/object-info.js';
import { putExtended, putStandard } from '../objects/put.js';
import { commit, commitToHistory } from '../versions/commit.js';
import { carry, type Draft } from '../versions/draft.js';
import { hasLapsed, namedVersion } from '../versions/resolve.js';
import { idOf, rootsOf, type StoredVersion } from '../versions/version.js';
import type { Census } from './census.js';

export interface SyncTally {
  versions: number;
  newBytes: number;
  storedBytes: number;
  progress: number;
}

/** What a head stands for: one of our versions, or something that has only a head. */
interface Current {
  item: Item;
  version: StoredVersion | undefined;
}

/** Brings one name in the target up to date: first its past, then what is current. */
export class NameSync {
  readonly #source: Census;
  readonly #target: Census;
  readonly #name: string;
  readonly #tally: SyncTally;
  readonly #options: TransferOptions;

  constructor(source: Census, target: Census, name: string, tally: SyncTally, options: TransferOptions) {
    this.#source = source;
    this.#target = target;
    this.#name = name;
    this.#tally = tally;
    this.#options = options;
  }

  async run(): Promise<void> {
    const ours = currentOf(this.#source, this.#name);
    const there = currentOf(this.#target, this.#name);
    const theirs = there?.item.info;
    const history = this.#source.histories.get(this.#name) ?? [];
    const known = new Set((this.#target.histories.get(this.#name) ?? []).map(idOf));
    // A name that was deleted before the target ever had it is not worth bringing, unless deletions are history.
    if (!theirs && (!ours || (ours.item.info.deleted && !this.#source.space.bucket.incarnation.own.keepDeleted)))
      return;
    const past = history.filter((version) => version !== ours?.version && !known.has(idOf(version))).reverse();
    const isBehind = ours && !(theirs && isUpToDate(ours, theirs));
    if (isBehind && this.#isOwnFork(there?.version, history)) {
      const why = 'is a fork that was written to in the target, so it stays as it is there. Merge or delete it there';
      throw conflict(this.#target.space.bucket.name, this.#name, why);
    }
    const isAhead =
      isBehind &&
      theirs &&
      theirs.modified > ours.item.info.modified &&
      !history.some((version) => idOf(version) === theirs.version);
    const next = isBehind && !isAhead ? ours : undefined;
    if (past.length > 0 || next?.version) await this.#sendVersions(past, next, theirs);
    if (next && !next.version) await this.#sendHead(next.item, theirs);
    if (isAhead)
      throw conflict(
        this.#target.space.bucket.name,
        this.#name,
        'was changed later in the target, so that version stays current there',
      );
  }

  /** A fork has no history, so replacing a state that was written in the target, and not synced back, would lose it. */
  #isOwnFork(version: StoredVersion | undefined, ours: StoredVersion[]): boolean {
    if (this.#target.space.kind !== 'forks' || version?.root === undefined) return false;
    return version.alias === undefined && !ours.some((known) => idOf(known) === version.nuid);
  }

  /** A version that cannot be read does not hold up those after it. */
  async #sendVersions(past: StoredVersion[], next: Current | undefined, theirs: ObjectInfo | undefined): Promise<void> {
    const { space } = this.#target;
    const queue = next?.version ? [...past, next.version] : [...past];
    let damage: unknown;
    while (queue.length > 0) {
      // A session that failed half-way remembers nodes whose children it has not sent, so the rest takes a new one.
      await withSession(space.bucket, async (session) => {
        const entered = new FingerprintSet();
        for (let version = queue.shift(); version; version = queue.shift()) {
          await this.#sendContent(session, entered, version);
          const draft: Draft = { ...carry(version), borrows: [] };
          if (version !== next?.version) await commitToHistory(space, this.#name, draft, session);
          else
            await commit(
              space,
              this.#name,
              (current) => this.#checkUnchanged(current?.info, theirs) ?? { ...draft, meta: metaOf(next.item.info) },
              { session },
            );
          this.#tally.versions++;
        }
        this.#tally.newBytes += session.newBytes;
        this.#tally.storedBytes += session.storedBytes;
      }).catch((error: unknown) => {
        if (hasCode(error, 'DAMAGED')) damage ??= error;
        else if (!hasCode(error, 'VERSION_NOT_FOUND')) throw error;
      });
    }
    if (damage) throw damage;
  }

  async #sendContent(session: WriteSession, entered: FingerprintSet, version: StoredVersion): Promise<void> {
    const { bucket } = this.#source.space;
    const concerns = (fingerprint: Buffer, kind: ChunkKind): boolean => {
      const isNew = session.remember(fingerprint);
      // A node is entered even if content with the same bytes has been sent.
      return kind === 'node' ? !entered.mark(fingerprint) : isNew;
    };
    try {
      await transfer(await bucket.context.pool(), session, rootsOf(version), {
        concerns,
        signal: this.#options.signal,
        onCopied: (bytes) => this.#advance(bytes),
      });
    } catch (error) {
      throw await explainDamage(itemOfVersion(bucket, version), error);
    }
    await session.flush();
  }

  /** A standard object, a link or another client's deletion. */
  async #sendHead(item: Item, theirs: ObjectInfo | undefined): Promise<void> {
    const { space } = this.#target;
    const catalog = catalogOf(space);
    const { deleted, link, size } = item.info;
    const check = (current: ObjectInfo | undefined): undefined => this.#checkUnchanged(current, theirs);
    if ((deleted || link) && theirs && !theirs.deleted && !(link && theirs.link))
      await deleteObject(catalog, this.#name, { check });
    if (link) {
      await holderOf(space, this.#name);
      await writeLink(space.heads, space.bucket.name, this.#name, link);
    }
    if (!deleted && !link) {
      const { signal } = this.#options;
      const [bytes, meta] = [download(item, { signal }), metaOf(item.info)];
      const written = space.bucket.context.parts.standard
        ? await putStandard(catalog, this.#name, bytes, meta, { check, signal })
        : await putExtended(catalog, this.#name, bytes, { change: 'convert', meta }, { check, signal });
      this.#tally.newBytes += written.newBytes;
      this.#tally.storedBytes += written.storedBytes;
      this.#advance(size);
    }
    this.#tally.versions++;
  }

  #checkUnchanged(current: ObjectInfo | undefined, seen: ObjectInfo | undefined): undefined {
    if (current?.version === (seen?.deleted ? undefined : seen?.version)) return;
    throw conflict(this.#target.space.bucket.name, this.#name, 'changed in the target during the sync. Sync again');
  }

  #advance(bytes: number): void {
    this.#tally.progress += bytes;
    this.#options.onProgress?.({ bytes: this.#tally.progress });
  }
}

function currentOf({ space, heads, versions }: Census, name: string): Current | undefined {
  const head = heads.get(name);
  if (!head || hasLapsed(space, head)) return undefined;
  const key = namedVersion(space, head);
  const version = key === undefined ? undefined : versions.get(key);
  const isOthersDeletion = head.record.deleted && (!version || version.root !== undefined);
  if (key === undefined || isOthersDeletion) return { item: itemOfHead(space.bucket, head), version: undefined };
  // A version that came after the listing is left to the next sync.
  return version && version.state !== 'expired'
    ? { item: itemOfVersion(space.bucket, version, head), version }
    : undefined;
}

function isUpToDate({ item: { info }, version }: Current, theirs: ObjectInfo): boolean {
  if (info.deleted || theirs.deleted)
    return info.deleted && theirs.deleted && (!version || info.version === theirs.version);
  if (info.link || theirs.link)
    return info.link?.bucket === theirs.link?.bucket && info.link?.name === theirs.link?.name;
  const isSame = version ? info.version === theirs.version : info.digest === theirs.digest && info.size === theirs.size;
  return isSame && JSON.stringify(metaOf(info)) === JSON.stringify(metaOf(theirs));
}
