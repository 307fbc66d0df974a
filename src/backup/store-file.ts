import { type BigIntStats, fstatSync, realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { ChunkjetError } from '../base/errors.js';
import { skipZeros } from '../base/zeros.js';
import type { ContentWriter } from '../manifest/content-writer.js';
import { type FileReader, SLICE_BYTES } from './local-file.js';
import { type Bytes, systemPath } from './paths.js';
import type { Found } from './scan.js';
import { isSameFile } from './source.js';

export interface StoredFile {
  /** As `ContentWriter.end` gives it. */
  root: Promise<Buffer>;
  size: number;
  /** From before the read. */
  stats: BigIntStats;
  inconsistent: boolean;
}

/** A small file that changes is read again, which is cheap and mostly works. */
const ATTEMPTS = 3;

/** Writes a file's content. `onRead` is told the position after each slice, and may throw to stop. */
export async function storeFile(
  writer: ContentWriter,
  reader: FileReader,
  found: Found,
  onRead: (position: number) => void,
): Promise<StoredFile> {
  reader.open(found.path, found.stats);
  try {
    let stats = statOpenFile(reader);
    if (!isSameFile(stats, found.stats)) checkNoLinkLeadsTo(found.path);
    for (let attempt = 1; ; attempt++) {
      // What is appended meanwhile is left for the next backup, or a busy log would never end.
      const end = Number(stats.size);
      let size = 0;
      while (size < end) {
        const slice = reader.read(size, end);
        if (slice.length === 0) break;
        if (skipZeros(slice, 0, slice.length) === slice.length) writer.chunker.pushZeros(slice.length);
        else writer.chunker.push(slice);
        size += slice.length;
        onRead(size);
        await writer.ready();
      }
      const after = statOpenFile(reader);
      const root = writer.end();
      const inconsistent = size !== end || !isUntouched(stats, after);
      if (!inconsistent || attempt === ATTEMPTS || end > SLICE_BYTES) return { root, size, stats, inconsistent };
      stats = after;
      reader.rewind();
    }
  } catch (error) {
    // The next file must start afresh.
    writer.chunker.discardPending();
    void writer.end();
    throw error;
  } finally {
    reader.close();
  }
}

function statOpenFile(reader: FileReader): BigIntStats {
  const stats = fstatSync(reader.fd, { bigint: true });
  if (!stats.isFile()) throw new ChunkjetError('CONFLICT', 'something that is not a file has taken its place.');
  return stats;
}

/** A file may be replaced after the scan, but not by way of a link in place of one of its directories. */
function checkNoLinkLeadsTo(path: Bytes): void {
  const parent = dirname(path);
  if (realpathSync.native(systemPath(parent), 'latin1') !== parent)
    throw new ChunkjetError('CONFLICT', 'a link has taken the place of its directory.');
}

function isUntouched(before: BigIntStats, after: BigIntStats): boolean {
  const sameTimes = before.mtimeNs === after.mtimeNs && before.ctimeNs === after.ctimeNs;
  return sameTimes && before.size === after.size && isSameFile(before, after);
}
