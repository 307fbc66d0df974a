import type { PathLike } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { breathe, noop } from '../base/async.js';
import { KiB, MiB, sha256 } from '../base/bytes.js';
import { Chunker } from '../cdc/chunker.js';
import { FingerprintSet } from '../pool/fingerprint-set.js';
import type { Pool } from '../pool/pool.js';
import { type Fetched, fetchChunks, readChunks } from '../pool/read-chunks.js';
import { entriesOf, type PlacedEntry, piecesOf } from './read-content.js';
import { streamContent } from './stream-content.js';

interface PlannedEntry extends PlacedEntry {
  /** Set in place of the fingerprint, so that the chunk is not fetched. */
  local?: { fingerprint: Buffer; offset: number };
}

const WORTH_SCANNING_BYTES = 64 * KiB;
/** Scanning a file this many times larger than what is wanted would take longer than fetching. */
const MAX_SCAN_FACTOR = 64;

/** As `streamContent`, but takes from a local file the chunks that it holds. They are verified like any others. */
export async function* readContentReusing(
  pool: Pool,
  root: Buffer,
  start: number,
  end: number,
  localFile: PathLike | undefined,
): AsyncGenerator<Buffer[]> {
  const file = localFile && end - start >= WORTH_SCANNING_BYTES ? await open(localFile, 'r').catch(noop) : undefined;
  if (!file) return yield* streamContent(pool, root, start, end);
  try {
    const offsetOf = await scan(pool, file, (end - start) * MAX_SCAN_FACTOR);
    const fetched = fetchChunks(pool, plan(entriesOf(pool, root, start, end), offsetOf));
    yield* piecesOf(fillFromFile(pool, file, fetched), start, end);
  } finally {
    await file.close();
  }
}

async function scan(pool: Pool, file: FileHandle, limit: number): Promise<(fingerprint: Buffer) => number | undefined> {
  const known = new FingerprintSet();
  const offsets: number[] = [];
  let offset = 0;
  const chunker = new Chunker(pool.geometry, {
    chunk(bytes) {
      if (!known.mark(sha256(bytes))) offsets.push(offset);
      offset += bytes.length;
    },
    inline(bytes) {
      offset += bytes.length;
    },
    zeros(length) {
      offset += length;
    },
  });
  const buffer = Buffer.allocUnsafe(MiB);
  for (let position = 0, read = 1; read > 0 && position < limit; position += read) {
    read = await readAt(file, buffer, position);
    chunker.push(buffer.subarray(0, read));
  }
  chunker.cut();
  return (fingerprint) => offsets[known.indexOf(fingerprint)];
}

async function* plan(
  leaves: AsyncIterable<PlacedEntry[]>,
  offsetOf: (fingerprint: Buffer) => number | undefined,
): AsyncGenerator<PlannedEntry[]> {
  for await (const entries of leaves) {
    yield entries.map(({ fingerprint, ...entry }) => {
      const offset = fingerprint && offsetOf(fingerprint);
      return fingerprint && offset !== undefined
        ? { ...entry, local: { fingerprint, offset } }
        : { ...entry, fingerprint };
    });
  }
}

async function* fillFromFile(
  pool: Pool,
  file: FileHandle,
  batches: AsyncIterable<Fetched<PlannedEntry>[]>,
): AsyncGenerator<Fetched<PlacedEntry>[]> {
  async function fill(fetched: Fetched<PlannedEntry>): Promise<Fetched<PlacedEntry>> {
    if (!fetched.item.local) return fetched;
    const { fingerprint, offset } = fetched.item.local;
    const item = { ...fetched.item, fingerprint };
    const bytes = Buffer.allocUnsafe(item.length);
    await readAt(file, bytes, offset);
    // The file may have changed since it was scanned.
    return sha256(bytes).equals(fingerprint)
      ? { item, bytes }
      : ((await readChunks(pool, [item]))[0] as Fetched<PlacedEntry>);
  }
  for await (const batch of batches) {
    for (let at = 0; at < batch.length; at += 32) {
      yield await Promise.all(batch.slice(at, at + 32).map(fill));
      await breathe();
    }
  }
}

/** A local file that cannot be read only means that more is fetched. */
function readAt(file: FileHandle, buffer: Buffer, position: number): Promise<number> {
  return file.read(buffer, 0, buffer.length, position).then(
    ({ bytesRead }) => bytesRead,
    () => 0,
  );
}
