import { MiB } from '../base/bytes.js';
import { ZEROS } from '../base/zeros.js';
import { type Gathered, gatherChunks } from '../pool/gather.js';
import type { Pool } from '../pool/pool.js';
import { entriesOf, type PlacedEntry, readContent } from './read-content.js';

/** Less than this is read through the cache, where a neighbouring read may find its frames. */
const LONG_READ_BYTES = 8 * MiB;

/** The verified bytes of `[start, end)`. A batch of pieces lasts only until the one after the next is asked for. */
export async function* streamContent(pool: Pool, root: Buffer, start: number, end: number): AsyncGenerator<Buffer[]> {
  if (end - start < LONG_READ_BYTES) return yield* readContent(pool, root, start, end);
  let previous: Gathered<PlacedEntry> | undefined;
  for await (const gathered of gatherChunks(pool, entriesOf(pool, root, start, end))) {
    for (const error of gathered.errors.values()) throw error;
    yield* stretchesOf(gathered, start, end);
    previous?.release();
    previous = gathered;
  }
}

/** At least one batch: each stretch of bytes between runs of zeros, and those zeros a MiB at a time. */
function* stretchesOf({ items, bytes }: Gathered<PlacedEntry>, start: number, end: number): Generator<Buffer[]> {
  let at = 0;
  let from = (items[0] as PlacedEntry).offset;
  function* bytesUpTo(to: number): Generator<Buffer[]> {
    if (to > from) yield [bytes.subarray(at + Math.max(0, start - from), at + Math.min(to, end) - from)];
    at += to - from;
  }
  for (const { offset, length, fingerprint, inline } of items) {
    if (fingerprint || inline) continue;
    yield* bytesUpTo(offset);
    from = offset + length;
    for (let zeros = Math.min(from, end) - Math.max(offset, start); zeros > 0; zeros -= ZEROS.length) {
      yield [ZEROS.subarray(0, Math.min(zeros, ZEROS.length))];
    }
  }
  yield* bytesUpTo(from + bytes.length - at);
}
