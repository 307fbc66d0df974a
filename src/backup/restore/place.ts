import { type BigIntStats, lstatSync, renameSync, rmdirSync, unlinkSync } from 'node:fs';
import { sha256 } from '../../base/bytes.js';
import { ChunkjetError, hasCode } from '../../base/errors.js';
import { type Bytes, bufferOf, systemPath } from '../paths.js';

/** Something new, at its final path or beside what it will replace. */
export interface Placed<T> {
  made: T;
  /** Where it is for now. */
  at: string | Buffer;
  commit(): void;
  discard(): void;
}

/**
 * Makes a file or a link with `create`, which must fail if its path is taken. What is there already is never opened or
 * followed, and stays until the commit.
 */
export function place<T>(path: Bytes, create: (at: string | Buffer) => T): Placed<T> {
  const final = systemPath(path);
  try {
    return { made: create(final), at: final, commit() {}, discard: () => tryUnlink(final) };
  } catch (error) {
    if (!hasCode(error, 'EEXIST')) throw error;
  }
  // The name is always the same, so the next restore clears away what one that was killed has left.
  const slash = path.lastIndexOf('/') + 1;
  const at = systemPath(
    `${path.slice(0, slash)}.chunkjet-${sha256(bufferOf(path.slice(slash))).toString('hex', 0, 8)}.part`,
  );
  tryUnlink(at);
  function commit(): void {
    if (tryLstat(path)?.isDirectory()) removeEmptyDirectory(final);
    renameSync(at, final);
  }
  return { made: create(at), at, commit, discard: () => tryUnlink(at) };
}

/** Runs the last touches and commits, or leaves things as they were. */
export function complete(placed: Placed<unknown>, finish?: () => void): void {
  try {
    finish?.();
    placed.commit();
  } catch (error) {
    placed.discard();
    throw error;
  }
}

export function tryLstat(path: Bytes): BigIntStats | undefined {
  try {
    return lstatSync(systemPath(path), { bigint: true, throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

function removeEmptyDirectory(path: string | Buffer): void {
  try {
    rmdirSync(path);
  } catch (error) {
    if (!hasCode(error, 'ENOTEMPTY', 'EEXIST')) throw error;
    throw new ChunkjetError('CONFLICT', 'a directory with files in it has that name. Move it away and restore again.');
  }
}

function tryUnlink(path: string | Buffer): void {
  try {
    unlinkSync(path);
  } catch {
    // It is not there, or what comes next will say what is wrong.
  }
}
