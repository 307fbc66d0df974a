import { forEachLimited } from '../../base/async.js';
import { compareNames } from '../../base/bytes.js';
import { ChunkjetError, quote, throwIfAborted } from '../../base/errors.js';
import type { CallOptions } from '../../base/source.js';
import { checkTextList } from '../arguments.js';
import { freshStatus } from '../buckets/lifecycle.js';
import type { Space } from '../buckets/open-bucket.js';
import { checkRetention, type Retention } from '../buckets/settings.js';
import { conflict, invalidArgument, labelOf, objectNotFound } from '../errors.js';
import { checkReadableName, sameId } from '../objects/find.js';
import { itemOfVersion } from '../objects/item.js';
import type { ObjectInfo } from '../objects/object-info.js';
import { namedVersion, resolve } from '../versions/resolve.js';
import { historyOfName, idOf, newestFirst, type StoredVersion } from '../versions/version.js';
import { listVersions, setState } from '../versions/version-log.js';
import { takeCensus } from './census.js';
import { hasRules, keptByRules } from './keep-rules.js';

/** Give rules, or `versions`. With neither, the bucket's own retention applies. */
export interface ForgetOptions extends Retention, CallOptions {
  /** One object. Default: all in the bucket. */
  name?: string | undefined;
  /** The ids of versions of `name` to forget. The current one is refused. */
  versions?: string[] | undefined;
  dryRun?: boolean | undefined;
}

export interface ForgetResult {
  dryRun: boolean;
  /** The next collection frees what only these versions needed. */
  forgotten: ObjectInfo[];
  kept: number;
}

/** @internal */
export async function forget(space: Space, options: ForgetOptions): Promise<ForgetResult> {
  const { name, versions: ids, dryRun = false, signal, ...given } = options;
  const { bucket } = space;
  checkTextList(ids, 'versions');
  const rules = checkRetention(given);
  if (ids && (name === undefined || hasRules(rules)))
    throw invalidArgument('Versions are forgotten by id for one name, and without rules.');
  await freshStatus(bucket);
  bucket.checkWritable();
  const retention = Object.values(given).some((count) => count !== undefined)
    ? rules
    : bucket.incarnation.own.retention;
  if (!ids && !hasRules(retention)) {
    throw invalidArgument(
      'Say what to keep, such as the last 10 versions, or give the bucket a retention policy. Nothing was forgotten.',
    );
  }
  const { histories, isCurrent } = await historiesOf(space, name);
  const doomed = histories.flatMap((history) => {
    if (ids) return ids.flatMap((id) => chosen(space, history, id, isCurrent));
    const kept = keptByRules(history, retention as Retention);
    return history.filter((version) => !kept.has(version) && !isCurrent(version) && version.state === 'committed');
  });
  if (!dryRun && doomed.length > 0) {
    const { backend } = await bucket.writablePool();
    await backend.withReserve(() =>
      forEachLimited(doomed, 32, (version) => {
        throwIfAborted(signal);
        return setState(backend.records, version, 'expired');
      }),
    );
  }
  const forgotten = doomed
    .map((version) => itemOfVersion(bucket, version).info)
    .sort((a, b) => compareNames(a.name, b.name));
  return { dryRun, forgotten, kept: histories.reduce((sum, history) => sum + history.length, 0) - doomed.length };
}

async function historiesOf(
  space: Space,
  name: string | undefined,
): Promise<{ histories: StoredVersion[][]; isCurrent(version: StoredVersion): boolean }> {
  if (name !== undefined) {
    checkReadableName(name);
    // This confirms a version whose writer has not, so that the rules count it.
    const before = await resolve(space, name);
    const listed = await listVersions(space.bucket.context.backend.records, historyOfName(space.id, name));
    const history = listed
      .filter((version) => version.name === name && version.state === 'committed')
      .sort(newestFirst);
    if (history.length === 0 && !before.item) throw objectNotFound(space.bucket.name, name);
    const head = await space.heads.read(name);
    const current = head && !head.record.deleted ? namedVersion(space, head) : undefined;
    // Only another client can have given one of these versions another name, and it takes a scan to see that.
    if (
      space.bucket.context.backend.kind === 'directory' ||
      (current && history.every((version) => version.key === current))
    ) {
      return { histories: [history], isCurrent: ({ key }) => key === current };
    }
    const heads = await space.heads.scan((error) => {
      throw error;
    });
    const named = new Set(heads.filter(({ record }) => !record.deleted).map(({ record }) => record.nuid));
    return { histories: [history], isCurrent: ({ nuid }) => named.has(nuid) };
  }
  const { histories, naming } = await takeCensus(space);
  return {
    histories: [...histories.values()],
    isCurrent: ({ key }) => naming.has(key) && !naming.get(key)?.record.deleted,
  };
}

function chosen(
  space: Space,
  history: StoredVersion[],
  id: string,
  isCurrent: (version: StoredVersion) => boolean,
): StoredVersion[] {
  const matching = history.filter((version) => sameId(idOf(version), id));
  const name = history[0]?.name ?? '';
  if (matching.length === 0) {
    throw new ChunkjetError(
      'VERSION_NOT_FOUND',
      `${labelOf(space.bucket.name, name)} has no version ${quote(String(id))}. Nothing was forgotten.`,
    );
  }
  if (matching.some(isCurrent))
    throw conflict(
      space.bucket.name,
      name,
      `is at version ${id}, which cannot be forgotten. Delete or replace the object first`,
    );
  return matching;
}
