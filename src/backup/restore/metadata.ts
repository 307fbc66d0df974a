import { type BigIntStats, chmodSync, fchmodSync, fchownSync, futimesSync, lchownSync, lutimesSync } from 'node:fs';
import { hasCode } from '../../base/errors.js';
import { type Attributes, PERMISSION_BITS, wholeUnits } from '../entry.js';
import type { Bytes } from '../paths.js';
import { type FileProblem, problemOf } from '../problem.js';

const UNCHANGED = -1;
const [SET_UID, SET_GID] = [0o4000, 0o2000];

/** Gives files their owner, mode and time, as far as this process may. */
export class MetadataSetter {
  readonly #uid = process.geteuid?.();
  readonly #groups = new Set(process.getgroups?.());
  readonly #now = Date.now() / 1000;

  isRight(wanted: Attributes, stats: BigIntStats): boolean {
    const [uid, gid] = this.#owner(wanted);
    const mode = modeFor(wanted, Number(stats.uid), Number(stats.gid));
    return (
      (uid === UNCHANGED || uid === Number(stats.uid)) &&
      (gid === UNCHANGED || gid === Number(stats.gid)) &&
      (wanted.type === 'symlink' || mode === (Number(stats.mode) & PERMISSION_BITS)) &&
      microseconds(wanted.mtime) === microseconds(stats.mtimeNs)
    );
  }

  /** Takes an open file, or the path of a directory or of a symbolic link, which is not followed. */
  apply(file: number | string | Buffer, wanted: Attributes): void {
    let [uid, gid] = this.#owner(wanted);
    try {
      if (typeof file === 'number') fchownSync(file, uid, gid);
      else lchownSync(file, uid, gid);
    } catch (error) {
      if (!hasCode(error, 'EPERM', 'EINVAL', 'ENOTSUP', 'ENOSYS')) throw error;
      [uid, gid] = [UNCHANGED, UNCHANGED];
    }
    this.setTime(file, wanted);
    if (typeof file === 'number') fchmodSync(file, modeFor(wanted, uid, gid));
    else if (wanted.type === 'directory') chmodSync(file, wanted.mode);
  }

  /** Notes a failure and goes on: on a file system that has no modes, the content is still worth having. */
  tryApply(file: number | string | Buffer, wanted: Attributes & { key: Bytes }, problems: FileProblem[]): void {
    try {
      this.apply(file, wanted);
    } catch (error) {
      problems.push(problemOf(wanted.key, 'set the mode and time of', error));
    }
  }

  setTime(file: number | string | Buffer, { mtime }: Attributes): void {
    // Node cuts off what is below a microsecond, and takes a time before 1970 only as a string.
    const whole = Number(microseconds(mtime));
    const time = whole < 0 ? String((whole - 0.5) / 1e6) : (whole + 0.5) / 1e6;
    if (typeof file === 'number') futimesSync(file, this.#now, time);
    else lutimesSync(file, this.#now, time);
  }

  #owner({ uid, gid }: Attributes): [uid: number, gid: number] {
    if (this.#uid === 0) return [uid, gid];
    return [uid === this.#uid ? uid : UNCHANGED, this.#groups.has(gid) ? gid : UNCHANGED];
  }
}

/** A program must not come to run as a user or group that it was not meant to. */
function modeFor(wanted: Attributes, uid: number, gid: number): number {
  if (wanted.type !== 'file') return wanted.mode;
  return wanted.mode & ~(uid === wanted.uid ? 0 : SET_UID) & ~(gid === wanted.gid ? 0 : SET_GID);
}

function microseconds(time: bigint): bigint {
  return wholeUnits(time, 1000n);
}
