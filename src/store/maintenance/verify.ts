import { forEachLimited } from '../../base/async.js';
import { compareNames } from '../../base/bytes.js';
import { hasCode, messageOf, quote, throwIfAborted } from '../../base/errors.js';
import type { TransferOptions } from '../../base/source.js';
import { isExtended } from '../../compat/kind.js';
import { scanIndex } from '../../pool/collection/collector.js';
import { ENTRY_BYTES, locationAt } from '../../pool/index/entries.js';
import type { Pool } from '../../pool/pool.js';
import { allBuckets } from '../buckets/lifecycle.js';
import { type OpenBucket, openBucket, type Space } from '../buckets/open-bucket.js';
import type { Context } from '../context.js';
import { invalidArgument, objectNotFound } from '../errors.js';
import { checkReadableName, sameId } from '../objects/find.js';
import { download } from '../objects/get.js';
import { type Item, itemOfHead, itemOfVersion } from '../objects/item.js';
import { history } from '../versions/history.js';
import { resolve } from '../versions/resolve.js';
import { readVersion } from '../versions/version-log.js';
import { lostRecordMessage, takeCensus } from './census.js';
import { type DamagedRange, DamageFinder } from './find-damage.js';
import { ROOTS_AT_ONCE } from './mark.js';
import { PackHealth } from './pack-health.js';
import { checkPackCount } from './pack-limit.js';

export interface VerifyOptions extends TransferOptions {
  /** One bucket, or one name in it: an object or a snapshot. Default: the whole store. */
  bucket?: string | undefined;
  name?: string | undefined;
  /** Read and check every chunk, or a random share of the packs from 0 to 1. Default: only with `token`. */
  readData?: boolean | number | undefined;
  /** Check the version or snapshot with this token. That there is none counts as damage. */
  token?: string | undefined;
}

export interface DamagedVersion {
  bucket: string;
  name: string;
  kind: 'object' | 'snapshot' | 'fork' | 'upload';
  version: string;
  ranges: DamagedRange[];
}

export interface VerifyResult {
  ok: boolean;
  versions: number;
  chunks: number;
  packsRead: number;
  bytesRead: number;
  damaged: DamagedVersion[];
  /** What is wrong with the store's own structures. */
  problems: string[];
}

const KINDS = { objects: 'object', snapshots: 'snapshot', forks: 'fork', uploads: 'upload' } as const;

/**
 * Reads past all caches and changes nothing. Damage is its result, not its error.
 * @internal
 */
export async function verify(context: Context, options: VerifyOptions): Promise<VerifyResult> {
  const { bucket, name, token, readData = token !== undefined } = options;
  const share = Number(readData);
  if (!(share >= 0 && share <= 1))
    throw invalidArgument(`The share of data to read must be from 0 to 1, not ${readData}.`);
  if (name !== undefined && bucket === undefined) throw invalidArgument('To verify one name, name its bucket too.');
  if (name !== undefined) checkReadableName(name);
  if (token !== undefined && !/^[0-9a-f]{64}$/i.test(String(token).trim())) {
    throw invalidArgument(`${quote(String(token))} is not a token. A token is 64 hexadecimal digits.`);
  }
  const run = new Verification(options, share);
  await run.attempt(async () => {
    const pool = await (context.backend.kind === 'directory' ? context.pool() : context.existingPool());
    if (pool) run.use(pool.uncached());
    if (pool && bucket === undefined && token === undefined) await run.attempt(() => run.checkPool());
    const buckets = bucket === undefined ? (await allBuckets(context)).live : [await openBucket(context, bucket)];
    for (const open of buckets) await run.checkBucket(open);
  });
  return run.finish();
}

class Verification {
  readonly #options: VerifyOptions;
  readonly #share: number;
  readonly #damaged: DamagedVersion[] = [];
  readonly #problems = new Set<string>();
  #tools: { pool: Pool; health: PackHealth; finder: DamageFinder } | undefined;
  #versions = 0;
  #standardBytes = 0;

  constructor(options: VerifyOptions, share: number) {
    this.#options = options;
    this.#share = share;
  }

  use(pool: Pool): void {
    const health = new PackHealth(pool, this.#share, this.#options);
    this.#tools = { pool, health, finder: new DamageFinder(pool, health) };
  }

  /** Turns damage that stops one part of the check into a problem, so that the other parts still run. */
  async attempt(check: () => Promise<void>): Promise<void> {
    try {
      await check();
    } catch (error) {
      if (!hasCode(error, 'DAMAGED')) throw error;
      this.#problems.add(messageOf(error));
    }
  }

  /** Packs that no version needs count too: a later put would take their chunks for sound. */
  async checkPool(): Promise<void> {
    if (!this.#tools) return;
    const { pool, health } = this.#tools;
    await checkPackCount(pool);
    const { record } = await pool.condemned.under(await pool.records.fresh());
    if (record.rebuilding) this.#problems.add('A repair has not finished rebuilding the index. Run repair again.');
    const unfit = new Map<string, string>();
    await forEachLimited(await indexedPacks(pool), 4, async ([id, bytes]) => {
      const state = await health.stateOf(id, bytes);
      if (state !== 'fine') unfit.set(id, state);
    });
    // A collector may have taken a pack out of the index and deleted it meanwhile.
    const stillIndexed = unfit.size > 0 ? await indexedPacks(pool) : undefined;
    for (const [id, state] of unfit)
      if (stillIndexed?.has(id)) this.#problems.add(`Pack ${id} is ${state}. Run repair.`);
  }

  async checkBucket(bucket: OpenBucket): Promise<void> {
    const { name, token } = this.#options;
    let found = 0;
    for (const space of Object.values(bucket.spaces)) {
      await this.attempt(async () => {
        const items = name === undefined ? await this.#allItems(space) : await history(space, name);
        found += items.length;
        const wanted = items.filter(
          ({ info }) => !info.deleted && !info.link && (token === undefined || sameId(info.token, token)),
        );
        await forEachLimited(wanted, ROOTS_AT_ONCE, (item) => this.attempt(() => this.#checkItem(space, item)));
      });
    }
    if (name !== undefined && found === 0 && this.#problems.size === 0) throw objectNotFound(bucket.name, name);
  }

  finish(): VerifyResult {
    const { token } = this.#options;
    if (token !== undefined && this.#versions === 0) {
      this.#problems.add(
        `No version or snapshot here has the token ${token.trim()}: it was changed or removed, or the token is another's.`,
      );
    }
    const { health, finder } = this.#tools ?? {};
    return {
      ok: this.#damaged.length + this.#problems.size === 0,
      versions: this.#versions,
      chunks: finder?.chunksChecked ?? 0,
      packsRead: health?.packsRead ?? 0,
      bytesRead: (health?.bytesRead ?? 0) + this.#standardBytes,
      damaged: this.#damaged.sort((a, b) => compareNames(a.bucket, b.bucket) || compareNames(a.name, b.name)),
      problems: [...this.#problems],
    };
  }

  async #allItems(space: Space): Promise<Item[]> {
    const { bucket } = space;
    const { histories, heads, naming, versions } = await takeCensus(space, (error) =>
      this.#problems.add(error.message),
    );
    const items = [...histories.values()]
      .flat()
      .map((version) => ({ ...itemOfVersion(bucket, version), base: version.base }));
    const others = [...heads.values()]
      .filter(({ record }) => !isExtended(record))
      .map((head) => itemOfHead(bucket, head));
    for (const [key, { record }] of naming) {
      if (versions.has(key) || !isExtended(record)) continue;
      // It was committed after the versions were listed, or its record is lost.
      const { item, version } = await resolve(space, record.name);
      if (!item || version || !isExtended(item.head?.record ?? record)) continue;
      this.#problems.add(lostRecordMessage(space, record.name));
      others.push({ ...item, owner: undefined });
    }
    return [...items, ...others];
  }

  async #checkItem(space: Space, item: Item & { base?: string | undefined }): Promise<void> {
    throwIfAborted(this.#options.signal);
    const { info, content, owner, head, base } = item;
    this.#versions++;
    const ranges = content ? await this.#damageOf(content.root, info.size) : await this.#readStandard(item);
    if (base !== undefined) ranges.push(...(await this.#damageOf(Buffer.from(base, 'base64'), 0)));
    if (ranges.length === 0) return;
    // What was let go of during the check may rightly be gone.
    if (owner && (await readVersion(space.bucket.context.backend.records, owner))?.state !== 'committed') return;
    if (!content && (await space.heads.read(info.name))?.revision !== head?.revision) return;
    this.#damaged.push({
      bucket: info.bucket,
      name: info.name,
      kind: KINDS[space.kind],
      version: info.version,
      ranges,
    });
  }

  async #damageOf(root: Buffer, size: number): Promise<DamagedRange[]> {
    try {
      return (await this.#tools?.finder.find(root)) ?? [{ offset: 0, length: size }];
    } catch (error) {
      if (!hasCode(error, 'DAMAGED')) throw error;
      this.#problems.add(messageOf(error));
      return [{ offset: 0, length: size }];
    }
  }

  /** A standard object has only one digest, so any damage is damage to all of it. */
  async #readStandard(item: Item): Promise<DamagedRange[]> {
    if (item.info.kind !== 'standard' || Math.random() >= this.#share) return [];
    try {
      for await (const _ of download(item, { signal: this.#options.signal }).pieces());
      this.#standardBytes += item.info.size;
      return [];
    } catch (error) {
      if (hasCode(error, 'DAMAGED', 'OBJECT_NOT_FOUND', 'VERSION_NOT_FOUND', 'CONFLICT'))
        return [{ offset: 0, length: item.info.size }];
      throw error;
    }
  }
}

/** Each pack that the index names, with the length that it must have at least. */
function indexedPacks(pool: Pool): Promise<Map<string, number>> {
  return scanIndex(pool, async (slices) => {
    const packs = new Map<string, number>();
    for await (const slice of slices) {
      for (let at = 0; at < slice.length; at += ENTRY_BYTES) {
        const { pack, frameOffset, frameLength } = locationAt(slice, at);
        packs.set(pack, Math.max(packs.get(pack) ?? 0, frameOffset + frameLength));
      }
    }
    return packs;
  });
}
