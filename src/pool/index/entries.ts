import { BLOB_ID_BYTES } from '../blob-id.js';
import { FINGERPRINT_BYTES } from '../fingerprint-set.js';

/** Where one copy of a chunk lies. */
export interface Location {
  pack: string;
  frameOffset: number;
  frameLength: number;
  /** The chunk's own, uncompressed. */
  length: number;
}

const NUMBERS_AT = FINGERPRINT_BYTES + BLOB_ID_BYTES;
const SORT_SLICE_ENTRIES = 2048;
/** Each slice costs a pass over all entries. */
const MAX_SORT_SLICES = 16;

/** An index entry is a fingerprint and a location. Entries are handled in bulk, side by side in one buffer. */
export const ENTRY_BYTES: number = NUMBERS_AT + 12;

export function writeEntry(entries: Buffer, at: number, fingerprint: Buffer, location: Location): void {
  entries.set(fingerprint, at);
  entries.write(location.pack, at + FINGERPRINT_BYTES, BLOB_ID_BYTES, 'hex');
  entries.writeUInt32LE(location.frameOffset, at + NUMBERS_AT);
  entries.writeUInt32LE(location.frameLength, at + NUMBERS_AT + 4);
  entries.writeUInt32LE(location.length, at + NUMBERS_AT + 8);
}

/** Neighbouring chunks are mostly in one pack, and spelling out its id would be much of the cost of finding each. */
const lastPack = { bytes: Buffer.alloc(BLOB_ID_BYTES), id: '00'.repeat(BLOB_ID_BYTES) };

export function packAt(entries: Buffer, at: number): string {
  let same = 0;
  while (same < BLOB_ID_BYTES && entries[at + FINGERPRINT_BYTES + same] === lastPack.bytes[same]) same++;
  if (same === BLOB_ID_BYTES) return lastPack.id;
  for (; same < BLOB_ID_BYTES; same++) lastPack.bytes[same] = entries[at + FINGERPRINT_BYTES + same] as number;
  lastPack.id = lastPack.bytes.toString('hex');
  return lastPack.id;
}

export function locationAt(entries: Buffer, at: number): Location {
  return {
    pack: packAt(entries, at),
    frameOffset: entries.readUInt32LE(at + NUMBERS_AT),
    frameLength: entries.readUInt32LE(at + NUMBERS_AT + 4),
    length: entries.readUInt32LE(at + NUMBERS_AT + 8),
  };
}

/** Fingerprints are uniform, so cutting their range into equal parts needs no table of where the parts begin. */
export function partOf(bytes: Buffer, at: number, parts: number): number {
  return Math.floor((prefixAt(bytes, at) / 2 ** 32) * parts);
}

/** The offset of the first sorted entry that lies beyond `part`. */
export function endOfPart(entries: Buffer, part: number, parts: number): number {
  return partitionPoint(entries, (at) => partOf(entries, at, parts) <= part);
}

/** The first location of a fingerprint that `accept` agrees to, in its page of a run of `pages` pages. */
export function findLocation(
  entries: Buffer,
  fingerprint: Buffer,
  pages: number,
  accept: (location: Location) => boolean,
): Location | undefined {
  const prefix = prefixAt(fingerprint, 0);
  // Fingerprints are uniform, so the search starts within a few entries of the place.
  let at = Math.floor((((prefix / 2 ** 32) * pages) % 1) * (entries.length / ENTRY_BYTES)) * ENTRY_BYTES;
  while (at > 0 && prefixAt(entries, at - ENTRY_BYTES) >= prefix) at -= ENTRY_BYTES;
  while (at < entries.length && prefixAt(entries, at) < prefix) at += ENTRY_BYTES;
  for (; at < entries.length && prefixAt(entries, at) === prefix; at += ENTRY_BYTES) {
    let byte = 4;
    while (byte < FINGERPRINT_BYTES && entries[at + byte] === fingerprint[byte]) byte++;
    const location = byte === FINGERPRINT_BYTES ? locationAt(entries, at) : undefined;
    if (location && accept(location)) return location;
  }
  return undefined;
}

/** As `readUInt32BE`, without the checks that make it the hot spot of a probe. */
function prefixAt(bytes: Buffer, at: number): number {
  return (
    (((bytes[at] as number) << 24) |
      ((bytes[at + 1] as number) << 16) |
      ((bytes[at + 2] as number) << 8) |
      (bytes[at + 3] as number)) >>>
    0
  );
}

function partitionPoint(entries: Buffer, isBefore: (at: number) => boolean): number {
  let low = 0;
  let high = entries.length / ENTRY_BYTES;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isBefore(middle * ENTRY_BYTES)) low = middle + 1;
    else high = middle;
  }
  return low * ENTRY_BYTES;
}

/** All the entries in byte order, each once. */
export function sortEntries(groups: Buffer[]): Buffer {
  const all = Buffer.concat(groups);
  const count = all.length / ENTRY_BYTES;
  // A number holds an entry's first bits above its position, so that the native sort of numbers does nearly all the work.
  const positions = 2 ** Math.max(21, Math.ceil(Math.log2(count + 1)));
  const keys = new Float64Array(count);
  for (let entry = 0; entry < count; entry++) {
    keys[entry] = Math.floor((prefixAt(all, entry * ENTRY_BYTES) * 2 ** 21) / positions) * positions + entry;
  }
  keys.sort();
  const compare = (a: number, b: number): number =>
    all.compare(all, b * ENTRY_BYTES, (b + 1) * ENTRY_BYTES, a * ENTRY_BYTES, (a + 1) * ENTRY_BYTES);
  const order: number[] = [];
  for (let start = 0, end = 1; start < count; start = end++) {
    const base = Math.floor((keys[start] as number) / positions) * positions;
    while (end < count && (keys[end] as number) < base + positions) end++;
    if (end === start + 1) {
      order.push((keys[start] as number) - base);
      continue;
    }
    const tied = Array.from(keys.subarray(start, end), (key) => key - base).sort(compare);
    for (const [place, entry] of tied.entries())
      if (place === 0 || compare(tied[place - 1] as number, entry) !== 0) order.push(entry);
  }
  return pickEntries(all, order);
}

/** The same a slice at a time, so that whoever takes them can let the event loop turn in between. */
export function* sortInSlices(groups: Buffer[]): Generator<Buffer> {
  const all = Buffer.concat(groups);
  const slices = Math.min(MAX_SORT_SLICES, Math.ceil(all.length / ENTRY_BYTES / SORT_SLICE_ENTRIES));
  for (let slice = 0; slice < slices; slice++)
    yield sortEntries([filterEntries(all, (at) => partOf(all, at, slices) === slice)]);
}

export function filterEntries(entries: Buffer, keep: (at: number) => boolean): Buffer {
  const kept: number[] = [];
  for (let at = 0; at < entries.length; at += ENTRY_BYTES) if (keep(at)) kept.push(at / ENTRY_BYTES);
  return kept.length * ENTRY_BYTES === entries.length ? entries : pickEntries(entries, kept);
}

function pickEntries(entries: Buffer, numbers: number[]): Buffer {
  const picked = Buffer.allocUnsafe(numbers.length * ENTRY_BYTES);
  const from = new DataView(entries.buffer, entries.byteOffset, entries.length);
  const to = new DataView(picked.buffer, picked.byteOffset, picked.length);
  numbers.forEach((entry, place) => {
    for (let byte = 0; byte < ENTRY_BYTES; byte += 4) {
      to.setInt32(place * ENTRY_BYTES + byte, from.getInt32(entry * ENTRY_BYTES + byte, true), true);
    }
  });
  return picked;
}
