import { Cursor } from '../backend/jetstream/cursor.js';
import { purge, type StoredMessage } from '../backend/jetstream/messages.js';
import { existingStream } from '../backend/jetstream/streams.js';
import { forEachLimited } from '../base/async.js';
import { ChunkjetError } from '../base/errors.js';
import type { BucketStream } from './standard-objects.js';
import { scanEntries } from './stream-entries.js';

export interface SweepResult {
  /** How many uploads had left chunks behind. */
  chunkSubjects: number;
  /** The bytes in those chunks. */
  bytes: number;
}

interface Upload {
  chunks: number;
  bytes: number;
  last?: StoredMessage | undefined;
}

const SUBJECTS_AT_ONCE = 8;
const HEADERS_PULL = { count: 4096, bytes: 0 };

/**
 * Removes chunks that no record names and that nobody has added to for `idleMs`. Other clients cannot be fenced, so
 * this trusts the clock: an upload that stalls for longer loses its chunks.
 * @internal
 */
export async function sweepOrphans(bucket: BucketStream, idleMs: number, dryRun: boolean): Promise<SweepResult> {
  if (typeof idleMs !== 'number' || !(idleMs >= 0))
    throw new ChunkjetError('INVALID_ARGUMENT', `The idle time must be 0 or more milliseconds, not ${idleMs}.`);
  const { client, hosted, subjects } = bucket;
  if (hosted.mirrorOf !== undefined || hosted.sealed) return { chunkSubjects: 0, bytes: 0 };
  const idleSince = Date.now() - idleMs;
  const orphans = await listChunkSubjects(bucket);
  for (const { record, damage } of (await scanEntries(client, hosted.name, subjects)).everyHead()) {
    if (damage) throw damage;
    if (!record.deleted) orphans.delete(`${subjects.chunks}.${record.nuid}`);
  }
  const result = { chunkSubjects: 0, bytes: 0 };
  await forEachLimited(orphans, SUBJECTS_AT_ONCE, async ([subject, listed]) => {
    const { chunks, bytes, last } = await measure(bucket, subject);
    if (!last || chunks !== listed || last.time > idleSince) return;
    result.chunkSubjects++;
    result.bytes += bytes;
    if (!dryRun) await purge(client, subjects.stream, subject, last.sequence);
  });
  return result;
}

async function measure({ client, subjects }: BucketStream, filter: string): Promise<Upload> {
  const cursor = new Cursor(client, { stream: subjects.stream, filter, headersOnly: true });
  const upload: Upload = { chunks: 0, bytes: 0 };
  try {
    for (;;) {
      const { messages, drained } = await cursor.next(HEADERS_PULL);
      upload.chunks += messages.length;
      for (const { size } of messages) upload.bytes += size;
      upload.last = messages.at(-1) ?? upload.last;
      if (drained) return upload;
    }
  } finally {
    cursor.close();
  }
}

/** How many chunks each subject has. Paging can skip a subject, which then waits for the next sweep. */
async function listChunkSubjects({ client, subjects }: BucketStream): Promise<Map<string, number>> {
  const found = new Map<string, number>();
  for (let offset = 0; ; ) {
    const { state, total = 0 } = await existingStream(client, subjects.stream, {
      subjects_filter: `${subjects.chunks}.*`,
      offset,
    });
    const page = Object.entries(state.subjects ?? {});
    // A message can be published under a literal wildcard, and purging that would take every object.
    for (const [subject, chunks] of page) if (!/\.[*>]$/.test(subject)) found.set(subject, chunks);
    offset += page.length;
    if (page.length === 0 || offset >= total) return found;
  }
}
