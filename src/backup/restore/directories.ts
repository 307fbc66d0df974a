import { chmodSync, mkdirSync, opendirSync, realpathSync, unlinkSync } from 'node:fs';
import { ChunkjetError, fileError, hasCode, quote } from '../../base/errors.js';
import { type Entry, PERMISSION_BITS } from '../entry.js';
import { type Bytes, bytesOf, isBelow, locate, systemPath } from '../paths.js';
import { type FileProblem, problemOf } from '../problem.js';
import type { MetadataSetter } from './metadata.js';
import { tryLstat } from './place.js';

export interface Target {
  path: Bytes;
  isEmpty: boolean;
}

interface Level {
  entry: Entry;
  path: Bytes;
  /** Its mode before it was opened up for writing. */
  oldMode?: number | undefined;
  /** Why nothing can be put in it. */
  failure?: unknown;
}

const OWNER_ALL = 0o700;

/** Makes the directory to restore into. The user named it, so links on the way to it are followed. */
export function openTarget(directory: string): Target {
  try {
    const given = systemPath(bytesOf(directory));
    mkdirSync(given, { recursive: true });
    const listing = opendirSync(given);
    const isEmpty = listing.readSync() === null;
    listing.closeSync();
    return { path: realpathSync.native(given, 'latin1'), isEmpty };
  } catch (error) {
    if (!hasCode(error, 'EEXIST', 'ENOTDIR')) throw fileError(error, 'restore into', directory);
    throw new ChunkjetError('INVALID_ARGUMENT', `Cannot restore into ${quote(directory)}: it is not a directory.`);
  }
}

/**
 * The directories above the entry that is being restored. Each has been seen to be a real directory, so a path through
 * them stays in the target. They get their metadata when they are left, so read-only ones can be filled.
 */
export class Directories {
  readonly #target: Target;
  readonly #metadata: MetadataSetter;
  readonly #problems: FileProblem[];
  readonly #onceFilled: (action: () => void) => void;
  readonly #levels: Level[] = [];

  /** `onceFilled` runs an action when the files that are on their way have been written. */
  constructor(
    target: Target,
    metadata: MetadataSetter,
    problems: FileProblem[],
    onceFilled: (action: () => void) => void,
  ) {
    this.#onceFilled = onceFilled;
    this.#target = target;
    this.#metadata = metadata;
    this.#problems = problems;
  }

  /** Leaves the directories that are not above the key, and returns its path. Throws if its directory is not there. */
  moveTo(key: Bytes): Bytes {
    while (this.#levels.length > 0 && !isBelow(key, (this.#levels.at(-1) as Level).entry.key)) this.#leave();
    const failure = this.#levels.at(-1)?.failure;
    if (failure) throw failure;
    return locate(this.#target.path, key);
  }

  enter(entry: Entry): void {
    const level: Level = { entry, path: '' };
    try {
      level.path = this.moveTo(entry.key);
      level.oldMode = makeWritableDirectory(level.path);
      // At once, so that a private tree is never open to others, and since a second run will find the target in use.
      if (entry.key === '' && this.#target.isEmpty)
        this.#metadata.tryApply(systemPath(level.path), { ...entry, mode: entry.mode | OWNER_ALL }, []);
    } catch (error) {
      level.failure = error;
      throw error;
    } finally {
      this.#levels.push(level);
    }
  }

  leaveAll(): void {
    while (this.#levels.length > 0) this.#leave();
  }

  #leave(): void {
    const level = this.#levels.pop() as Level;
    if (!level.failure) this.#onceFilled(() => this.#finish(level));
  }

  #finish({ entry, path, oldMode }: Level): void {
    // A target that was in use, such as /tmp, keeps its own mode and owner.
    const isBorrowed = entry.key === '' && !this.#target.isEmpty;
    try {
      const stats = tryLstat(path);
      if (isBorrowed && oldMode !== undefined) chmodSync(systemPath(path), oldMode);
      if (!stats?.isDirectory() || this.#metadata.isRight(entry, stats)) return;
      if (isBorrowed) this.#metadata.setTime(systemPath(path), entry);
      else this.#metadata.apply(systemPath(path), entry);
    } catch (error) {
      if (entry.key !== '') this.#problems.push(problemOf(entry.key, 'set the mode and time of', error));
    }
  }
}

/** Returns the old mode, if it had to be changed. */
function makeWritableDirectory(path: Bytes): number | undefined {
  const stats = tryLstat(path);
  if (!stats?.isDirectory()) {
    if (stats) unlinkSync(systemPath(path));
    mkdirSync(systemPath(path), OWNER_ALL);
    return undefined;
  }
  const mode = Number(stats.mode) & PERMISSION_BITS;
  if ((mode & OWNER_ALL) === OWNER_ALL || Number(stats.uid) !== process.geteuid?.()) return undefined;
  chmodSync(systemPath(path), mode | OWNER_ALL);
  return mode;
}
