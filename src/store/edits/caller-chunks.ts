import { breathe, forEachLimited } from '../../base/async.js';
import { asBuffer, sha256 } from '../../base/bytes.js';
import { ChunkjetError, hasCode, messageOf, quote } from '../../base/errors.js';
import { isCount } from '../../base/stored-json.js';
import type { Entry } from '../../manifest/node.js';
import { probe } from '../../pool/index/lookup.js';
import { ZSTD } from '../../pool/pack.js';
import type { Pool } from '../../pool/pool.js';
import type { WriteSession } from '../../pool/write-session.js';
import { decompress } from '../../pool/zstd.js';
import { withContentSize } from '../../pool/zstd-frame.js';

/** A chunk that the caller has cut. With neither `bytes` nor `zstd`, the store must have it already. */
export interface CallerChunk {
  /** The SHA-256 of the uncompressed bytes, in hexadecimal or as 32 bytes. */
  fingerprint: string | Uint8Array;
  /** Of the uncompressed bytes: from 1 to the store's largest chunk, 256 KiB by default. */
  length: number;
  bytes?: Uint8Array | undefined;
  /** The bytes as one zstd frame, which is stored as it is. */
  zstd?: Uint8Array | undefined;
  /** If given, `zstd` must be this long. */
  compressedLength?: number | undefined;
}

export const MAX_CHUNKS_PER_CALL: number = 65_536;

/** @internal */
export function parseFingerprints(fingerprints: Iterable<string | Uint8Array>): Buffer[] {
  const parsed: Buffer[] = [];
  for (const given of fingerprints) {
    if (parsed.length === MAX_CHUNKS_PER_CALL) {
      throw new ChunkjetError(
        'LIMIT_EXCEEDED',
        `One call takes at most ${MAX_CHUNKS_PER_CALL} chunks. Send them in batches.`,
      );
    }
    if (given instanceof Uint8Array && given.length === 32) parsed.push(Buffer.from(given));
    else if (typeof given === 'string' && /^[0-9a-f]{64}$/i.test(given.trim()))
      parsed.push(Buffer.from(given.trim(), 'hex'));
    else
      throw new ChunkjetError(
        'INVALID_CHUNK',
        `${quote(String(given).slice(0, 80))} is not a SHA-256: give 64 hexadecimal digits or 32 bytes.`,
      );
  }
  return parsed;
}

/**
 * Whether the store has each chunk, under a fresh pool record.
 * @internal
 */
export async function probeFingerprints(
  pool: Pool | undefined,
  given: Iterable<string | Uint8Array>,
): Promise<boolean[]> {
  const fingerprints = parseFingerprints(given);
  if (!pool) return fingerprints.map(() => false);
  await pool.records.fresh();
  return (await probe(pool, fingerprints)).map((location) => location !== undefined);
}

/**
 * Checks every chunk, and only then stores those that came with their bytes and that the store lacks.
 * @internal
 */
export async function storeCallerChunks(session: WriteSession, chunks: CallerChunk[]): Promise<Entry[]> {
  const fingerprints = parseFingerprints(chunks.map((chunk) => chunk?.fingerprint));
  const all = chunks.map((chunk, index) => ({ ...chunk, fingerprint: fingerprints[index] as Buffer }));
  await forEachLimited(all, 4, (chunk) => checkChunk(session.pool, chunk));
  const sent = new Map(
    all.filter(({ bytes, zstd }) => bytes ?? zstd).map((chunk) => [chunk.fingerprint.toString('hex'), chunk.length]),
  );
  const locations = await probe(session.pool, fingerprints);
  for (const [index, chunk] of all.entries()) {
    const known = sent.get(chunk.fingerprint.toString('hex')) ?? locations[index]?.length;
    if (known === undefined) throw refusal(chunk, 'is not in the store. Send its bytes');
    if (known !== chunk.length) throw refusal(chunk, `has ${known} bytes, not ${chunk.length}`);
  }
  for (const [index, { fingerprint, length, bytes, zstd }] of all.entries()) {
    if (locations[index]) session.remember(fingerprint);
    else if (!sent.delete(bytes || zstd ? fingerprint.toString('hex') : '')) continue;
    else if (bytes) await session.store('data', [{ fingerprint, bytes: asBuffer(bytes) }]);
    else await storeCompressed(session, fingerprint, length, asBuffer(zstd as Uint8Array));
  }
  return all.map(({ fingerprint, length }) => ({ fingerprint, length }));
}

async function storeCompressed(
  session: WriteSession,
  fingerprint: Buffer,
  length: number,
  zstd: Buffer,
): Promise<void> {
  const payload = withContentSize(zstd, length);
  if (payload.length < length) await session.storeFrame({ codec: ZSTD, chunks: [{ fingerprint, length }], payload });
  else await session.store('data', [{ fingerprint, bytes: await decompress(payload, length) }]);
}

async function checkChunk(pool: Pool, chunk: CallerChunk & { fingerprint: Buffer }): Promise<void> {
  const { fingerprint, length, bytes, zstd, compressedLength } = chunk;
  const { max } = pool.geometry;
  if (!isCount(length) || length < 1 || length > max)
    throw refusal(chunk, `must have a length from 1 to ${max}, not ${length}`);
  if (bytes && zstd) throw refusal(chunk, 'has both bytes and zstd. Give one');
  const given = bytes ?? zstd;
  if (given === undefined) return;
  if (!(given instanceof Uint8Array)) throw refusal(chunk, 'must come as a Uint8Array');
  const stated = bytes ? length : (compressedLength ?? given.length);
  if (given.length !== stated) throw refusal(chunk, `came with ${given.length} bytes, not ${stated}`);
  let actual: Uint8Array;
  try {
    await breathe();
    actual = sha256(bytes ?? (await decompress(asBuffer(given), length)));
  } catch (error) {
    throw hasCode(error, 'DAMAGED')
      ? refusal(chunk, `is not ${length} bytes in one zstd frame: ${messageOf(error).slice(0, -1)}`)
      : error;
  }
  if (!fingerprint.equals(actual)) throw refusal(chunk, 'does not match its fingerprint');
}

function refusal({ fingerprint }: { fingerprint: Buffer }, why: string): ChunkjetError {
  return new ChunkjetError('INVALID_CHUNK', `Chunk ${fingerprint.toString('hex')} ${why}.`);
}
