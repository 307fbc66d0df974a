import { damaged } from '../../base/errors.js';
import type { CallOptions } from '../../base/source.js';
import { isCount } from '../../base/stored-json.js';
import { Collector } from '../../pool/collection/collector.js';
import { checkTextList } from '../arguments.js';
import { allBuckets } from '../buckets/lifecycle.js';
import type { Context } from '../context.js';
import { invalidArgument } from '../errors.js';
import { expire } from './expire.js';
import { checkPackCount } from './pack-limit.js';
import { Rounds } from './rounds.js';

export interface CollectOptions extends CallOptions {
  /** Milliseconds for which deleted objects can be undeleted and slow writers are left alone. Default: 24 hours. */
  grace?: number | undefined;
  /** Change nothing, and say what would be freed. */
  dryRun?: boolean | undefined;
  /** The most deleted objects to collect in this run, oldest first. Default: 100,000. */
  batch?: number | undefined;
  /** Buckets whose streams another client removed, and whose extended objects may go too. */
  lostBuckets?: string[] | undefined;
  /** Also remove chunks of standard objects that no record names and that have been idle for this many milliseconds. */
  sweepStandard?: number | undefined;
}

export interface CollectResult {
  dryRun: boolean;
  /** Versions that were removed. */
  versions: number;
  /** Deleted buckets that were removed. */
  buckets: number;
  /** Packs that were given up, and the bytes that this frees. For a partly live pack the bytes are an estimate. */
  packs: number;
  freedBytes: number;
  /** Bytes of live chunks that were copied to new packs. */
  copiedBytes: number;
  /** Packs wait on JetStream until every stream has surely reached the disk. A run five minutes later deletes them. */
  deferred: boolean;
  /** Deleted objects that are due but were beyond the batch. */
  remaining: number;
  /** Abandoned uploads of standard objects that were swept. */
  standardUploads: number;
  /** What was kept because nothing proves that it may go. */
  warnings: string[];
}

const DEFAULT_GRACE_MS = 24 * 3_600_000;

const DEFAULT_BATCH = 100_000;

/**
 * Steps G1 to G7. It takes no lock, and may be killed at any point.
 * @internal
 */
export async function collect(context: Context, options: CollectOptions): Promise<CollectResult> {
  const {
    grace = DEFAULT_GRACE_MS,
    dryRun = false,
    batch = DEFAULT_BATCH,
    lostBuckets = [],
    sweepStandard,
    signal,
  } = options;
  if (!isCount(grace)) throw invalidArgument(`The grace must be a whole number of milliseconds, not ${grace}.`);
  if (!isCount(batch) || batch === 0) throw invalidArgument(`The batch must be a whole number above 0, not ${batch}.`);
  checkTextList(lostBuckets, 'lostBuckets');
  const result: CollectResult = {
    dryRun,
    versions: 0,
    buckets: 0,
    packs: 0,
    freedBytes: 0,
    copiedBytes: 0,
    deferred: false,
    remaining: 0,
    standardUploads: 0,
    warnings: [],
  };
  // Buckets of standard objects can be there without a store.
  const pool = (await (context.backend.kind === 'directory' ? context.pool() : context.existingPool()))?.uncached();
  if (pool) await checkPackCount(pool);
  if (sweepStandard !== undefined) await sweepStandardObjects(context, sweepStandard, result);
  if (!pool) return result;
  const graceBy = grace === 0 ? Number.POSITIVE_INFINITY : Date.now() - grace;

  const { collector, expiry } = await context.backend.withReserve(async () => {
    if (!dryRun) await context.writablePool();
    if (!dryRun) result.freedBytes += await context.backend.tidy(Math.min(graceBy, Date.now()));
    const begun = dryRun ? undefined : await Collector.begin(pool);
    if ((begun?.record ?? (await pool.records.fresh())).rebuilding) {
      throw damaged('A repair has not finished rebuilding the index, so nothing can be collected. Run repair again.');
    }
    return { collector: begun, expiry: await expire(context, { graceBy, dryRun, batch, lostBuckets, signal }) };
  });
  Object.assign(result, { buckets: expiry.buckets.length, remaining: expiry.remaining, warnings: expiry.warnings });
  const rounds = new Rounds(pool, expiry, graceBy, result, signal);
  await (collector ? rounds.collect(collector) : rounds.estimate());
  return result;
}

async function sweepStandardObjects(context: Context, idleMs: number, result: CollectResult): Promise<void> {
  if (!isCount(idleMs)) throw invalidArgument(`The idle time must be a whole number of milliseconds, not ${idleMs}.`);
  if (!context.parts.standard) return;
  for (const bucket of (await allBuckets(context)).live) {
    if (bucket.hosted.sealed || bucket.hosted.mirrorOf !== undefined) continue;
    const { chunkSubjects, bytes = 0 } = await bucket.standard().sweepOrphans(idleMs, result.dryRun);
    result.standardUploads += chunkSubjects;
    result.freedBytes += bytes;
  }
}
