import { forEachLimited } from '../../base/async.js';
import { damaged, hasCode, messageOf, quote, throwIfAborted } from '../../base/errors.js';
import { type Visitor, walk } from '../../manifest/walk.js';
import { Mark } from '../../pool/collection/marks.js';
import type { FingerprintSet } from '../../pool/fingerprint-set.js';
import type { Pool } from '../../pool/pool.js';
import { keys } from '../keys.js';
import { decodeVersion, idOf, rootsOf, type StoredVersion } from '../versions/version.js';
import { readVersion } from '../versions/version-log.js';

export const ROOTS_AT_ONCE: number = 8;

/** Every version in the store, in any state, without holding them all. One may come twice. */
export async function* everyVersion({ backend }: Pick<Pool, 'backend'>): AsyncGenerator<StoredVersion> {
  for await (const { key, value, revision } of backend.records.list(keys.allVersions))
    yield decodeVersion(key, value, revision);
}

/** Marks all that a root needs, as far as its nodes can be read. What has been walked whole before is skipped. */
export function markRoot(
  pool: Pool,
  marks: FingerprintSet,
  root: Buffer,
  unreadable: Visitor['unreadable'],
): Promise<boolean> {
  return walk(pool, root, {
    enter: ({ fingerprint }) => !(marks.mark(fingerprint, Mark.live | Mark.node) & Mark.walked),
    leave: ({ fingerprint }) => void marks.mark(fingerprint, Mark.walked),
    chunks(references) {
      for (const { fingerprint } of references) marks.mark(fingerprint, Mark.live);
    },
    unreadable,
  });
}

/**
 * Lists the versions and marks what those that `isRoot` accepts need. A node that is missing under a pending or expired
 * version is no damage, since its writer will fail W4. Under a committed one it stops the run.
 */
export async function markVersions(
  pool: Pool,
  marks: FingerprintSet,
  isRoot: (version: StoredVersion) => boolean,
  signal: AbortSignal | undefined,
): Promise<void> {
  await forEachLimited(everyVersion(pool), ROOTS_AT_ONCE, async (version) => {
    throwIfAborted(signal);
    if (!isRoot(version)) return;
    const failure = await markVersion(pool, marks, version);
    if (!failure || version.state !== 'committed') return;
    if ((await readVersion(pool.backend.records, version.key))?.state !== 'committed') return;
    throw damaged(
      `The manifest of ${quote(version.name)} (version ${idOf(version)}) cannot be read, so nothing more was collected. ` +
        `${messageOf(failure)} Run repair, or forget that version.`,
      failure,
    );
  });
}

async function markVersion(pool: Pool, marks: FingerprintSet, version: StoredVersion): Promise<unknown> {
  let failure: unknown;
  for (const root of rootsOf(version)) {
    await markRoot(pool, marks, root, (_, error) => {
      failure ??= error;
    }).catch((error: unknown) => {
      if (!hasCode(error, 'DAMAGED')) throw error;
      failure ??= error;
    });
  }
  return failure;
}
