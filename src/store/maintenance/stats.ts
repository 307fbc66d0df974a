import { forEachLimited, noop } from '../../base/async.js';
import { sha256 } from '../../base/bytes.js';
import { throwIfAborted } from '../../base/errors.js';
import type { CallOptions } from '../../base/source.js';
import { linkOf } from '../../compat/kind.js';
import { type ChunkReference, walk } from '../../manifest/walk.js';
import { Mark } from '../../pool/collection/marks.js';
import { chooseDoomed, type Survey, survey } from '../../pool/collection/survey.js';
import { FingerprintSet } from '../../pool/fingerprint-set.js';
import { locateFreshly } from '../../pool/index/lookup.js';
import type { Pool } from '../../pool/pool.js';
import { allBuckets } from '../buckets/lifecycle.js';
import { type OpenBucket, openBucket } from '../buckets/open-bucket.js';
import type { Context } from '../context.js';
import { keys } from '../keys.js';
import { itemOfHead } from '../objects/item.js';
import { hasLapsed } from '../versions/resolve.js';
import { rootsOf, type StoredVersion } from '../versions/version.js';
import { listVersions } from '../versions/version-log.js';
import { expire } from './expire.js';
import { markVersions, ROOTS_AT_ONCE } from './mark.js';
import { checkPackCount } from './pack-limit.js';

export interface Usage {
  /** Live objects of both kinds. */
  objects: number;
  /** Versions of objects that have content, the current ones and standard objects among them. */
  versions: number;
  /** The sizes of those versions, added up. */
  logicalBytes: number;
  /** What is left of them, and of snapshots and forks, after deduplication and before compression. */
  uniqueBytes: number;
  /** For the store, all that it takes. For a bucket, an estimate, with shared chunks counted in each bucket. */
  storedBytes: number;
  /** What a collection with no grace would free. */
  reclaimableBytes: number;
}

export interface Stats extends Usage {
  buckets: (Usage & { name: string })[];
}

export interface StatsOptions extends CallOptions {
  /** Report on this bucket alone. The totals are then its own. */
  bucket?: string | undefined;
}

/** What the whole pool says, against which each bucket is measured. */
interface Overview {
  pool: Pool;
  live: FingerprintSet;
  found: Survey;
  /** What has been counted towards the store's unique bytes. */
  counted: FingerprintSet;
  uniqueBytes: number;
}

const [CHUNK, NODE, ROOT] = [1, 2, 4];

/**
 * Reads every manifest and the index, and no content.
 * @internal
 */
export async function stats(context: Context, { bucket: only, signal }: StatsOptions): Promise<Stats> {
  const buckets = only === undefined ? (await allBuckets(context)).live : [await openBucket(context, only)];
  const pool = await (context.backend.kind === 'directory' ? context.pool() : context.existingPool());
  const overview = pool && (await takeOverview(context, pool, signal));
  const rows: Stats['buckets'] = [];
  let standardBytes = 0;
  for (const bucket of buckets) {
    const row = await measureHeads(bucket);
    standardBytes += row.uniqueBytes;
    if (overview) await measureVersions(bucket, overview, row, signal);
    rows.push({ name: bucket.name, ...row });
  }
  const sum = (field: keyof Usage): number => rows.reduce((total, row) => total + row[field], 0);
  const counts = { objects: sum('objects'), versions: sum('versions'), logicalBytes: sum('logicalBytes') };
  const own = {
    uniqueBytes: sum('uniqueBytes'),
    storedBytes: sum('storedBytes'),
    reclaimableBytes: sum('reclaimableBytes'),
  };
  if (only !== undefined || !overview) return { ...counts, ...own, buckets: rows };
  const { packBytes, metadataBytes } = await context.backend.usage();
  const all = Number.POSITIVE_INFINITY;
  return {
    ...counts,
    uniqueBytes: overview.uniqueBytes + standardBytes,
    storedBytes: buckets.reduce((total, bucket) => total + bucket.hosted.streamBytes, packBytes + metadataBytes),
    reclaimableBytes: (await chooseDoomed(overview.pool, overview.found, all, all)).freedBytes,
    buckets: rows,
  };
}

async function takeOverview(context: Context, pool: Pool, signal: AbortSignal | undefined): Promise<Overview> {
  await checkPackCount(pool);
  const all = Number.POSITIVE_INFINITY;
  const { expired } = await expire(context, { graceBy: all, dryRun: true, batch: all, lostBuckets: [], signal });
  const live = new FingerprintSet();
  await markVersions(pool, live, ({ key, state }) => state !== 'expired' && !expired.has(key), signal);
  return { pool, live, found: await survey(pool, live), counted: new FingerprintSet(), uniqueBytes: 0 };
}

async function measureHeads(bucket: OpenBucket): Promise<Usage> {
  const space = bucket.spaces.objects;
  const heads = (await space.heads.scan(noop)).filter(
    (head) => !head.record.deleted && !linkOf(head.record) && !hasLapsed(space, head),
  );
  const standard = heads.filter((head) => itemOfHead(bucket, head).info.kind === 'standard');
  const bytes = standard.reduce((sum, { record }) => sum + record.size, 0);
  const storedBytes = bucket.hosted.streamBytes;
  return {
    objects: heads.length,
    versions: standard.length,
    logicalBytes: bytes,
    uniqueBytes: bytes,
    storedBytes,
    reclaimableBytes: 0,
  };
}

async function measureVersions(
  bucket: OpenBucket,
  overview: Overview,
  row: Usage,
  signal: AbortSignal | undefined,
): Promise<void> {
  const { pool, live, found, counted } = overview;
  const seen = new FingerprintSet();
  const versions: StoredVersion[] = [];
  for (const { id, kind } of Object.values(bucket.spaces)) {
    for (const version of await listVersions(pool.backend.records, keys.versions(id))) {
      versions.push(version);
      if (kind !== 'objects' || version.state !== 'committed' || version.root === undefined) continue;
      row.versions++;
      row.logicalBytes += version.size;
    }
  }

  async function addStored(references: ChunkReference[]): Promise<void> {
    const locations = await locateFreshly(
      pool,
      references.map(({ fingerprint }) => fingerprint),
    );
    for (const [index, location] of locations.entries()) {
      const pack = location && found.packs.get(location.pack);
      const bytes = pack ? (location.length * pack.storedBytes) / pack.contentBytes : 0;
      row.storedBytes += bytes;
      if (!(live.flags((references[index] as ChunkReference).fingerprint) & Mark.live)) row.reclaimableBytes += bytes;
    }
  }

  async function measure({ state, ...version }: StoredVersion): Promise<void> {
    throwIfAborted(signal);
    const addUnique = (fingerprint: Buffer, flag: number, bytes: number): void => {
      if (state !== 'committed') return;
      row.uniqueBytes += bytes;
      if (!(counted.mark(fingerprint, flag) & flag)) overview.uniqueBytes += bytes;
    };
    for (const root of rootsOf({ state, ...version })) {
      if (seen.mark(sha256(root), ROOT) & ROOT) continue;
      let inlineBytes = 0;
      const nodes: ChunkReference[] = [];
      await walk(pool, root, {
        enter: (node) => !(seen.mark(node.fingerprint, NODE) & NODE) && nodes.push(node) > 0,
        inline(bytes) {
          inlineBytes += bytes;
        },
        unreadable: noop,
        async chunks(references) {
          const unseen = references.filter(({ fingerprint }) => !(seen.mark(fingerprint, CHUNK) & CHUNK));
          for (const { fingerprint, length } of unseen) addUnique(fingerprint, CHUNK, length);
          await addStored([...unseen, ...nodes.splice(0)]);
        },
      });
      await addStored(nodes);
      addUnique(sha256(root), ROOT, inlineBytes);
    }
  }

  // Committed ones first, so that what they share with the others counts as theirs.
  await forEachLimited(
    versions.filter(({ state }) => state === 'committed'),
    ROOTS_AT_ONCE,
    measure,
  );
  await forEachLimited(
    versions.filter(({ state }) => state !== 'committed'),
    ROOTS_AT_ONCE,
    measure,
  );
  row.storedBytes = Math.round(row.storedBytes);
  row.reclaimableBytes = Math.round(row.reclaimableBytes);
}
