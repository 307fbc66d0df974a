import { ByteReader, ByteWriter } from '../base/binary.js';
import { damaged, unsupportedFormat } from '../base/errors.js';
import { type TreeEntry, writeNodeHeader } from '../manifest/node.js';
import { type Bytes, bufferOf } from './paths.js';

export type FileType = 'file' | 'directory' | 'symlink';

/** What a backup keeps of a name besides its content. Times are nanoseconds since 1970. */
export interface Attributes {
  type: FileType;
  mode: number;
  uid: number;
  gid: number;
  mtime: bigint;
  /** Of a symbolic link. */
  target?: Bytes | undefined;
  /** Of a file. */
  identity?: Identity | undefined;
}

/** Tells whether a file has been touched, and which names are one file. */
export interface Identity {
  ctime: bigint;
  inode: bigint;
  /** How many names it had, in the backup or not. */
  links: number;
  /** Numbers the file systems that hold hard links in the order they were met, since their own numbers do not last. */
  device: number;
  /** It changed while it was read. */
  inconsistent: boolean;
}

export interface Entry extends Attributes {
  key: Bytes;
  size: number;
  root: Buffer;
}

export type Aspect = 'type' | 'content' | 'mode' | 'owner' | 'time';

const FORMAT = 1;
const TYPES: FileType[] = ['file', 'directory', 'symlink'];
const INCONSISTENT = 1;
/** Format, type, mode, owner, group, and the two of a time. */
const NUMBERS_BEFORE_IDENTITY = 7;
const WHAT = 'An entry of a backup';
const BILLION = 1_000_000_000n;
const MAX_SECONDS = 2 ** 42;

export const PERMISSION_BITS = 0o7777;
export const EMPTY_MANIFEST: Buffer = emptyManifest();

export function encodeAttributes({ type, mode, uid, gid, mtime, target, identity }: Attributes): Buffer {
  const out = new ByteWriter().number(FORMAT).number(TYPES.indexOf(type)).number(mode).number(uid).number(gid);
  writeTime(out, mtime);
  if (target !== undefined) out.sized(bufferOf(target));
  if (identity) {
    writeTime(out, identity.ctime);
    out.number(Number(BigInt.asUintN(32, identity.inode >> 32n))).number(Number(BigInt.asUintN(32, identity.inode)));
    out.number(identity.links).number(identity.device);
    out.number(identity.inconsistent ? INCONSISTENT : 0);
  }
  return out.finish();
}

export function decodeEntry({ key, meta, root, length }: TreeEntry): Entry {
  const input = new ByteReader(meta, WHAT);
  const format = input.number();
  if (format !== FORMAT) throw unsupportedFormat(WHAT, format);
  const code = input.number();
  const type = TYPES[code];
  if (!type) throw unsupportedFormat(WHAT, `${FORMAT} with file type ${code}`);
  const entry: Entry = {
    key: key.toString('latin1'),
    size: length,
    root,
    type,
    mode: input.number(),
    uid: input.number(),
    gid: input.number(),
    mtime: readTime(input),
    target: type === 'symlink' ? input.sized().toString('latin1') : undefined,
    identity: type === 'file' ? readIdentity(input) : undefined,
  };
  const isImpossible = entry.mode > PERMISSION_BITS || Math.max(entry.uid, entry.gid) >= 2 ** 32;
  if (!input.done || isImpossible || entry.target?.includes('\0')) throw damaged(`${WHAT} is malformed.`);
  return entry;
}

/** How two entries differ in what a restore would show. */
export function differences(a: Entry, b: Entry): Aspect[] {
  if (a.type !== b.type) return ['type'];
  const aspects: Aspect[] = [];
  if (!a.root.equals(b.root) || a.target !== b.target) aspects.push('content');
  if (a.mode !== b.mode) aspects.push('mode');
  if (a.uid !== b.uid || a.gid !== b.gid) aspects.push('owner');
  if (a.mtime !== b.mtime) aspects.push('time');
  return aspects;
}

/** Whether two entries' metadata differ at most in a file's identity, which a restore does not show. */
export function haveSameAttributes(a: Buffer, b: Buffer): boolean {
  if (TYPES[a[1] ?? -1] !== 'file') return a.equals(b);
  let numbers = 0;
  for (let at = 0; at < a.length && a[at] === b[at]; at++) {
    if ((a[at] as number) < 128 && ++numbers === NUMBERS_BEFORE_IDENTITY) return true;
  }
  return false;
}

/** The same for all names of one file, as long as it stayed the same. Absent if it has only one. */
export function linkGroup({ identity }: Attributes): string | undefined {
  return identity && identity.links > 1 ? `${identity.device}:${identity.inode}:${identity.ctime}` : undefined;
}

/** Rounds down, before 1970 too. */
export function wholeUnits(nanoseconds: bigint, unit: bigint): bigint {
  return (nanoseconds < 0n ? nanoseconds - unit + 1n : nanoseconds) / unit;
}

function writeTime(out: ByteWriter, time: bigint): void {
  const whole = wholeUnits(time, BILLION);
  const seconds = Math.max(-MAX_SECONDS, Math.min(MAX_SECONDS, Number(whole)));
  out.number(seconds < 0 ? -2 * seconds - 1 : 2 * seconds).number(Number(time - whole * BILLION));
}

function readTime(input: ByteReader): bigint {
  const folded = input.number();
  return BigInt(folded % 2 ? -(folded + 1) / 2 : folded / 2) * BILLION + BigInt(input.number());
}

function readIdentity(input: ByteReader): Identity {
  const ctime = readTime(input);
  const inode = (BigInt(input.number()) << 32n) + BigInt(input.number());
  const [links, device, flags] = [input.number(), input.number(), input.number()];
  if (flags > INCONSISTENT) throw unsupportedFormat(WHAT, `${FORMAT} with flags ${flags}`);
  return { ctime, inode, links, device, inconsistent: flags === INCONSISTENT };
}

function emptyManifest(): Buffer {
  const out = new ByteWriter();
  writeNodeHeader(out, 'manifest', 0);
  return out.finish();
}
