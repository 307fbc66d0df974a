import { createHash, type Hash } from 'node:crypto';
import { noop } from '../../base/async.js';
import { MiB } from '../../base/bytes.js';
import { ChunkjetError } from '../../base/errors.js';
import { checkByteCount } from '../../base/range.js';
import { readSource, type Source, sizeOfSource, type TransferOptions } from '../../base/source.js';
import { formatDigest } from '../../compat/digest.js';
import { ContentWriter } from '../../manifest/content-writer.js';
import { bytesInRoot } from '../../manifest/node.js';
import { ThreadDigest } from '../../pool/workers/thread-digest.js';
import { WriteSession } from '../../pool/write-session.js';
import type { OpenBucket } from '../buckets/open-bucket.js';
import type { Content, Item } from './item.js';
import type { WriteResult } from './object-info.js';

export interface IngestOptions extends TransferOptions {
  /** Offsets, in ascending order, at which a chunk must end: the edges of records that move about between versions. */
  boundaries?: Iterable<number> | undefined;
}

/** From this size on, it pays to wait for a thread that takes the digest off the calling one. */
const THREAD_DIGEST_BYTES = 32 * MiB;

/**
 * Runs a write with a session of its own. If it fails, what it had uploaded is left for the next attempt to find.
 * @internal
 */
export async function withSession<T>(bucket: OpenBucket, write: (session: WriteSession) => Promise<T>): Promise<T> {
  const session = await WriteSession.begin(await bucket.writablePool());
  try {
    return await write(session);
  } catch (error) {
    await session.abandon();
    throw error;
  }
}

/**
 * Chunks a source into a session, which the caller then flushes. `announcedSize` only decides how the work is shared out.
 * @internal
 */
export async function ingest(
  session: WriteSession,
  source: Source,
  options: IngestOptions = {},
  announcedSize?: number,
): Promise<Content> {
  const isLarge = (announcedSize ?? (await sizeOfSource(source))) >= THREAD_DIGEST_BYTES;
  const onThread = isLarge ? await ThreadDigest.begin(session.pool.workers) : undefined;
  const here = createHash('sha256');
  const writing = writeSource(new ContentWriter(session, onThread), source, options, onThread ? undefined : here);
  const written = await writing.catch((error: unknown) => {
    onThread?.end().catch(noop);
    throw error;
  });
  return { ...written, digest: formatDigest(onThread ? await onThread.end() : here.digest()) };
}

async function writeSource(
  writer: ContentWriter,
  source: Source,
  options: IngestOptions,
  hash: Hash | undefined,
): Promise<Omit<Content, 'digest'>> {
  const hints = checkedBoundaries(options.boundaries ?? []);
  let hint = hints.next().value;
  let size = 0;
  for await (let slice of readSource(source, options)) {
    hash?.update(slice);
    for (; hint !== undefined && hint < size + slice.length; hint = hints.next().value) {
      await writer.write(slice.subarray(0, hint - size));
      writer.chunker.cut();
      [slice, size] = [slice.subarray(hint - size), hint];
    }
    await writer.write(slice);
    size += slice.length;
  }
  return { root: await writer.finish(), size };
}

/** @internal */
export function writeResult({ info, content }: Item, counts?: { newBytes: number; storedBytes: number }): WriteResult {
  const inRoot = counts && content ? bytesInRoot(content.root) : 0;
  const newBytes = Math.min(info.size, (counts?.newBytes ?? 0) + inRoot);
  return { ...info, newBytes, reusedBytes: info.size - newBytes, storedBytes: (counts?.storedBytes ?? 0) + inRoot };
}

/** @internal */
export function* checkedBoundaries(offsets: Iterable<number>): Generator<number, undefined> {
  let last = 0;
  for (const offset of offsets) {
    checkByteCount(offset, 'boundary');
    if (offset < last)
      throw new ChunkjetError('INVALID_RANGE', `Boundaries must ascend, but ${offset} follows ${last}.`);
    last = offset;
    yield offset;
  }
}
