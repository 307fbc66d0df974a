import { breathe } from '../../base/async.js';
import { damaged, quote, throwIfAborted } from '../../base/errors.js';
import type { TreeEntry } from '../../manifest/node.js';
import { decodeEntry, EMPTY_MANIFEST, type Entry } from '../entry.js';
import { type Gap, type OpenBackup, salvageTree } from '../open-backup.js';
import { type Bytes, isBelow, isSafeKey, parentOf, pathOf, SEPARATOR } from '../paths.js';
import type { Patterns } from '../patterns.js';
import { type FileProblem, problemOf } from '../problem.js';
import type { Includes } from './includes.js';

export interface Selection {
  include: Includes;
  exclude: Patterns;
}

/**
 * The chosen entries of a backup with the directories above them, the top one first. Whatever the tree holds, each has
 * a safe name and comes once, after its directory.
 */
export async function* select(
  { pool, root }: OpenBackup,
  { include, exclude }: Selection,
  problems: FileProblem[],
  signal: AbortSignal | undefined,
): AsyncGenerator<Entry[]> {
  /** The directories above the last entry, of which the first `yielded` have been handed on. */
  const above: Entry[] = [];
  let yielded = 0;
  let last: Bytes | undefined;
  let afterGap = false;

  function take(stored: TreeEntry, chosen: Entry[]): void {
    const entry = decodeEntry(stored);
    const { key } = entry;
    const isDirectory = entry.type === 'directory';
    if ((last !== undefined && key <= last) || (key === '' ? !isDirectory : !isSafeKey(key)))
      throw damaged('its name in the backup is not one that a file can have.');
    last = key;
    while (above.length > 0 && !isBelow(key, (above.at(-1) as Entry).key)) above.pop();
    yielded = Math.min(yielded, above.length);
    while (key !== '' && above.at(-1)?.key !== parentOf(key)) {
      if (!afterGap) throw damaged('the backup has no directory for it.');
      above.push(standIn(above.at(-1)?.key, key));
    }
    if (isDirectory) above.push(entry);
    if (!include.chooses(key, isDirectory) || (key !== '' && exclude.matches(key, isDirectory))) return;
    while (yielded < above.length) chosen.push(above[yielded++] as Entry);
    if (!isDirectory) chosen.push(entry);
  }

  for await (const leaf of salvageTree(pool, root)) {
    await breathe();
    throwIfAborted(signal);
    if (!Array.isArray(leaf)) {
      afterGap = true;
      problems.push(describeGap(leaf, last ?? ''));
      continue;
    }
    const chosen: Entry[] = [];
    for (const stored of leaf) {
      try {
        take(stored, chosen);
      } catch (error) {
        problems.push(problemOf(stored.key.toString('latin1'), 'restore', error));
      }
    }
    yield chosen;
  }
}

/** For a directory whose own entry is lost: the next on the way from `directory` down to `key`. */
function standIn(directory: Bytes | undefined, key: Bytes): Entry {
  return {
    key: directory === undefined ? '' : key.slice(0, key.indexOf(SEPARATOR, directory.length + 1)),
    type: 'directory',
    mode: 0o700,
    uid: process.geteuid?.() ?? 0,
    gid: process.getegid?.() ?? 0,
    mtime: BigInt(Date.now()) * 1_000_000n,
    size: 0,
    root: EMPTY_MANIFEST,
  };
}

function describeGap({ lost, error }: Gap, after: Bytes): FileProblem {
  const path = pathOf(after);
  const message = `Cannot restore the ${lost} names that follow ${quote(path)}: their list is damaged. ${error.message}`;
  return { path, code: 'DAMAGED', message };
}
