import { copyShared, MiB } from '../base/bytes.js';
import { damaged } from '../base/errors.js';
import { FINGERPRINT_BYTES } from './fingerprint-set.js';

/** A pack is this header and then frames. Each frame lists its own chunks, so the index can be rebuilt from packs. */
export const PACK_HEADER: Buffer = Buffer.from('CJPK\x01', 'latin1');

export const RAW: number = 0;
export const ZSTD: number = 1;

export const FRAME_HEADER_BYTES: number = 12;
export const CHUNK_HEADER_BYTES: number = FINGERPRINT_BYTES + 4;
/** No frame holds more content than this, which bounds what a reader allocates. */
export const MAX_FRAME_CONTENT_BYTES: number = 2 * MiB;

export interface ChunkHeader {
  fingerprint: Buffer;
  length: number;
}

export interface Frame {
  codec: number;
  chunks: ChunkHeader[];
  /** The chunks one after another, in that codec. */
  payload: Buffer;
}

export function frameLength({ chunks, payload }: Frame): number {
  return FRAME_HEADER_BYTES + chunks.length * CHUNK_HEADER_BYTES + payload.length;
}

export function contentLength(chunks: ChunkHeader[]): number {
  return chunks.reduce((sum, chunk) => sum + chunk.length, 0);
}

export function writeFrame(pack: Buffer, offset: number, frame: Frame): void {
  let at = pack.writeUInt32LE(frame.codec, offset);
  at = pack.writeUInt32LE(frame.chunks.length, at);
  at = pack.writeUInt32LE(frame.payload.length, at);
  for (const { fingerprint, length } of frame.chunks) {
    pack.set(fingerprint, at);
    at = pack.writeUInt32LE(length, at + FINGERPRINT_BYTES);
  }
  copyShared(frame.payload, pack, at);
}

/** Reads the frame that `bytes` starts with. What it says of its chunks is not yet checked against them. */
export function readFrame(bytes: Buffer): Frame {
  if (bytes.length < FRAME_HEADER_BYTES) throw damaged('A frame is cut short.');
  const codec = bytes.readUInt32LE(0);
  const payloadAt = FRAME_HEADER_BYTES + bytes.readUInt32LE(4) * CHUNK_HEADER_BYTES;
  const end = payloadAt + bytes.readUInt32LE(8);
  // A new codec comes with a new store format, so within this one an unknown codec is damage.
  if (codec !== RAW && codec !== ZSTD) throw damaged(`A frame names the unknown codec ${codec}.`);
  if (end > bytes.length) throw damaged('A frame is cut short.');
  const chunks: ChunkHeader[] = [];
  for (let at = FRAME_HEADER_BYTES; at < payloadAt; at += CHUNK_HEADER_BYTES) {
    const length = bytes.readUInt32LE(at + FINGERPRINT_BYTES);
    if (length === 0) throw damaged('A frame lists an empty chunk.');
    chunks.push({ fingerprint: bytes.subarray(at, at + FINGERPRINT_BYTES), length });
  }
  const content = contentLength(chunks);
  if (content === 0 || content > MAX_FRAME_CONTENT_BYTES || (codec === RAW && content !== end - payloadAt)) {
    throw damaged('The lengths in a frame do not add up.');
  }
  return { codec, chunks, payload: bytes.subarray(payloadAt, end) };
}

/** The store record speaks for the format of its packs, so another version here is damage too. */
export function checkPackHeader(pack: Buffer): void {
  if (!pack.subarray(0, PACK_HEADER.length).equals(PACK_HEADER)) throw damaged('A pack does not start as packs do.');
}
