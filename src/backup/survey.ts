import type { BigIntStats } from 'node:fs';
import type { CallOptions, Progress } from '../base/source.js';
import type { Conditions } from '../store/objects/conditions.js';
import { type Attributes, PERMISSION_BITS } from './entry.js';
import { pathOf } from './paths.js';
import type { Earlier, Previous } from './previous.js';
import type { FileProblem } from './problem.js';
import type { Found, SkippedFile } from './scan.js';
import type { SourceOptions } from './source.js';

export type FileStatus = 'new' | 'changed' | 'unchanged';

export interface FileProgress extends Progress {
  /** Files and symbolic links handled so far, and in all when that is known. */
  files: number;
  totalFiles?: number | undefined;
}

export interface PreviewOptions extends SourceOptions, Conditions, CallOptions {
  /** Read every file, even if its size, times and inode are as they were. */
  forceRead?: boolean | undefined;
  /** Told of each file and symbolic link. */
  onFile?: ((file: { path: string; size: number; status: FileStatus }) => void) | undefined;
}

export interface BackupSummary {
  /** Files and symbolic links, compared with the name's last backup. */
  files: Record<FileStatus, number>;
  /** Not counting the one at the top. */
  directories: number;
  /** The files that had to be read, and their bytes. */
  readFiles: number;
  readBytes: number;
  /** Files that could not be read, vanished or changed while they were read. With any, the backup is incomplete. */
  problems: FileProblem[];
  skipped: SkippedFile[];
}

/**
 * What a backup and its dry run share: describing files, judging them by the last backup, and counting.
 * @internal
 */
export class Survey {
  readonly summary: BackupSummary = {
    files: { new: 0, changed: 0, unchanged: 0 },
    directories: 0,
    readFiles: 0,
    readBytes: 0,
    problems: [],
    skipped: [],
  };
  readonly previous: Previous;
  readonly #options: PreviewOptions;
  readonly #devices = new Map<bigint, number>();

  constructor(previous: Previous, options: PreviewOptions) {
    this.previous = previous;
    this.#options = options;
  }

  describe({ type, target }: Found, stats: BigIntStats, inconsistent = false): Attributes {
    const links = Number(stats.nlink);
    const identity =
      type === 'file'
        ? {
            ctime: stats.ctimeNs,
            inode: stats.ino,
            links,
            device: links > 1 ? this.#number(stats.dev) : 0,
            inconsistent,
          }
        : undefined;
    const mode = Number(stats.mode) & PERMISSION_BITS;
    return { type, mode, uid: Number(stats.uid), gid: Number(stats.gid), mtime: stats.mtimeNs, target, identity };
  }

  /** Whether the earlier entry's content can stand for the file, should it prove to be the same. */
  mayMatch(earlier: Earlier | undefined, { stats }: Found): boolean {
    return !this.#options.forceRead && earlier?.length === Number(stats.size) && !earlier.isLost;
  }

  /** Whether it can do so with the file unread. */
  canBorrow(earlier: Earlier, found: Found, meta: Buffer): boolean {
    return this.mayMatch(earlier, found) && earlier.meta.equals(meta) && this.previous.hadSettled(found.stats.ctimeNs);
  }

  count({ key, type }: Pick<Found, 'key' | 'type'>, size: number, status: FileStatus): void {
    if (type !== 'directory') {
      this.summary.files[status]++;
      this.#options.onFile?.({ path: pathOf(key), size, status });
    } else if (key !== '') {
      this.summary.directories++;
    }
  }

  countRead(size: number): void {
    this.summary.readFiles++;
    this.summary.readBytes += size;
  }

  #number(device: bigint): number {
    if (!this.#devices.has(device)) this.#devices.set(device, this.#devices.size);
    return this.#devices.get(device) as number;
  }
}
