import { forEachLimited } from '../../base/async.js';
import { hasCode, messageOf, throwIfAborted } from '../../base/errors.js';
import type { TransferOptions } from '../../base/source.js';
import { checkTextList } from '../arguments.js';
import { allBuckets, openOrCreateBucket } from '../buckets/lifecycle.js';
import { type OpenBucket, openBucket, type Space } from '../buckets/open-bucket.js';
import type { BucketSettings } from '../buckets/settings.js';
import type { Context } from '../context.js';
import { invalidArgument } from '../errors.js';
import { takeCensus } from './census.js';
import { NameSync, type SyncTally } from './sync-name.js';

export interface SyncOptions extends TransferOptions {
  /** Default: all. */
  buckets?: string[] | undefined;
}

export interface SyncResult {
  buckets: number;
  /** Versions, standard objects and links that the target lacked. */
  versions: number;
  /** Bytes of chunks that it lacked, before compression, and the bytes written for them. */
  newBytes: number;
  storedBytes: number;
  /** Names that were not brought up to date: damaged here, or changed later there. */
  failed: { bucket: string; name: string; code: string; message: string }[];
}

const NAMES_AT_ONCE = 8;

/**
 * Adds to the target what it lacks. It removes no version there, so the target keeps to its own retention.
 * @internal
 */
export async function sync(from: Context, to: Context, options: SyncOptions): Promise<SyncResult> {
  checkTextList(options.buckets, 'buckets');
  const [ours, theirs] = await Promise.all([from.config(), to.config()]);
  const isSamePlace = from.backend.location === to.backend.location && ours?.id === theirs?.id;
  if (isSamePlace && (ours || from === to)) throw invalidArgument('The target of a sync must be another store.');
  if (from.backend.kind === 'directory') await from.pool();
  const named = options.buckets && (await Promise.all(options.buckets.map((name) => openBucket(from, name))));
  const buckets = named ?? (await allBuckets(from)).live;
  const failed: SyncResult['failed'] = [];
  const tally: SyncTally = { versions: 0, newBytes: 0, storedBytes: 0, progress: 0 };
  for (const bucket of buckets) {
    const target = await openOrCreateBucket(to, bucket.name, settingsFor(bucket, to));
    for (const kind of ['objects', 'snapshots', 'forks'] as const) {
      await syncSpace(bucket.spaces[kind], target.spaces[kind], tally, failed, options);
    }
  }
  const { versions, newBytes, storedBytes } = tally;
  return { buckets: buckets.length, versions, newBytes, storedBytes, failed };
}

/** How a bucket is laid out on servers is the target's own affair. */
function settingsFor({ hosted, incarnation }: OpenBucket, to: Context): BucketSettings {
  const { description, metadata, ttl } = hosted.settings;
  const { defaultKind, ...own } = incarnation.own;
  const hasMetadata = Object.keys(metadata ?? {}).length > 0;
  return {
    description,
    metadata: hasMetadata ? metadata : undefined,
    ttl,
    ...own,
    defaultKind: to.parts.standard && defaultKind,
  };
}

async function syncSpace(
  from: Space,
  to: Space,
  tally: SyncTally,
  failed: SyncResult['failed'],
  options: SyncOptions,
): Promise<void> {
  const fail = (name: string, error: unknown): void =>
    void failed.push({
      bucket: from.bucket.name,
      name,
      code: (error as { code: string }).code,
      message: messageOf(error),
    });
  const [source, target] = await Promise.all([
    takeCensus(from, (error) => fail('', error)),
    takeCensus(to, () => undefined),
  ]);
  const names = new Set([...source.heads.keys(), ...source.histories.keys()]);
  await forEachLimited(names, NAMES_AT_ONCE, async (name) => {
    throwIfAborted(options.signal);
    try {
      await new NameSync(source, target, name, tally, options).run();
    } catch (error) {
      if (
        !hasCode(
          error,
          'DAMAGED',
          'CONFLICT',
          'RETRY',
          'SEALED',
          'INVALID_NAME',
          'OBJECT_NOT_FOUND',
          'VERSION_NOT_FOUND',
        )
      )
        throw error;
      fail(name, error);
    }
  });
}
