import { hash } from 'node:crypto';
import { asBuffer, copyShared } from '../../base/bytes.js';
import { FINGERPRINT_BYTES } from '../fingerprint-set.js';
import { looksIncompressible } from '../incompressible.js';
import { CHUNK_HEADER_BYTES, contentLength, FRAME_HEADER_BYTES, RAW, readFrame } from '../pack.js';
import { compress, decompress } from '../zstd.js';
import type { Task } from './task.js';

const module = 'pool/workers/chunk-tasks.js';

export const hashChunks: Task<number[], Uint8Array> = { module, name: 'hashChunks', run: fingerprintsOf };

/** Returns the new length, which is the old one if the bytes were left as they were. */
export const compressInPlace: Task<undefined, number> = {
  module,
  name: 'compressInPlace',
  async run(bytes) {
    if (await looksIncompressible(bytes)) return bytes.length;
    const frame = await compress(bytes);
    // A saving of under 1 in 64 is not worth decompressing at every read.
    if (frame.length >= bytes.length - (bytes.length >> 6)) return bytes.length;
    copyShared(frame, bytes, 0);
    return frame.length;
  },
};

export const decompressChunks: Task<number[], { content: Uint8Array; fingerprints: Uint8Array }> = {
  module,
  name: 'decompressChunks',
  async run(payload, lengths) {
    const content = await decompress(
      payload,
      lengths.reduce((sum, length) => sum + length, 0),
    );
    return { content, fingerprints: fingerprintsOf(content, lengths) };
  },
};

export interface Extraction {
  /** Of the wanted chunks, side by side. */
  fingerprints: Uint8Array;
  /** Three numbers for each: which of the targets it goes to, its offset there, and its length. */
  places: number[];
  targets: Uint8Array[];
}

/** Copies chunks out of a stored frame into shared memory. Says of each whether it was there and matched its fingerprint. */
export const extractChunks: Task<Extraction, boolean[]> = {
  module,
  name: 'extractChunks',
  async run(bytes, { fingerprints, places, targets }) {
    const { codec, chunks, payload } = readFrame(bytes);
    const { buffer, byteOffset } = codec === RAW ? payload : await decompress(payload, contentLength(chunks));
    const table = bytes.toString('latin1', FRAME_HEADER_BYTES, FRAME_HEADER_BYTES + chunks.length * CHUNK_HEADER_BYTES);
    const listed = new Map<string, Uint8Array>();
    let offset = byteOffset;
    chunks.forEach(({ length }, number) => {
      listed.set(fingerprintIn(table, number * CHUNK_HEADER_BYTES), new Uint8Array(buffer, offset, length));
      offset += length;
    });
    const wanted = asBuffer(fingerprints).toString('latin1');
    const blocks = targets.map(asBuffer);
    const found: boolean[] = [];
    for (let at = 0; at < places.length; at += 3) {
      const fingerprint = fingerprintIn(wanted, found.length * FINGERPRINT_BYTES);
      const chunk = listed.get(fingerprint);
      const isSound = chunk !== undefined && chunk.length === places[at + 2] && digestOf(chunk) === fingerprint;
      if (isSound) copyShared(chunk, blocks[places[at] as number] as Buffer, places[at + 1] as number);
      found.push(isSound);
    }
    return found;
  },
};

/** The fingerprints of chunks. Without `starts`, they lie one after another. */
export function fingerprintsOf(bytes: Uint8Array, lengths: number[], starts?: number[]): Buffer {
  const { buffer, byteOffset } = bytes;
  let digests = '';
  let at = 0;
  lengths.forEach((length, index) => {
    digests += digestOf(new Uint8Array(buffer, byteOffset + (starts?.[index] ?? at), length));
    at += length;
  });
  const fingerprints = Buffer.allocUnsafeSlow(lengths.length * FINGERPRINT_BYTES);
  fingerprints.write(digests, 'latin1');
  return fingerprints;
}

/** As a string, since a Buffer for each digest costs more than hashing a small chunk. */
function digestOf(bytes: Uint8Array): string {
  return hash('sha256', bytes, 'binary');
}

function fingerprintIn(text: string, at: number): string {
  return text.slice(at, at + FINGERPRINT_BYTES);
}
