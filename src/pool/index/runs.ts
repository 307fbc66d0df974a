import type { Backend } from '../../backend/backend.js';
import { breathe, forEachLimited, mapOrdered } from '../../base/async.js';
import { EMPTY, MiB } from '../../base/bytes.js';
import { type ChunkjetError, damaged } from '../../base/errors.js';
import { LoadingCache } from '../../base/lru.js';
import { newBlobId } from '../blob-id.js';
import { ENTRY_BYTES, endOfPart, sortEntries } from './entries.js';
import type { PageCache } from './page-cache.js';
import {
  decodePage,
  ENTRIES_PER_PAGE,
  encodePage,
  encodeSegment,
  pageRange,
  pagesInSegment,
  type Run,
  segmentCount,
  segmentHeaderBytes,
} from './run.js';

type Slices = Iterable<Buffer> | AsyncIterable<Buffer>;

const MAX_INLINE_ENTRIES = 16;
const PAGES_PER_SLICE = 32;
const MEMORY_CACHE_BYTES = 24 * MiB;

/** Reads and writes the runs of the index. A run that is missing or unsound is DAMAGED, also one just merged away. */
export class Runs {
  readonly #backend: Backend;
  readonly #disk: PageCache | undefined;
  readonly #memory = new LoadingCache<Buffer>(MEMORY_CACHE_BYTES, weightOf);

  constructor(backend: Backend, disk: PageCache | undefined) {
    this.#backend = backend;
    this.#disk = disk;
  }

  /** From memory or the local disk. The bytes may last only until the next call. */
  cachedPage(run: Run, page: number): Buffer | undefined {
    const key = pageKey(run, page);
    const inMemory = this.#memory.get(key);
    if (inMemory || run.inline !== undefined) return inMemory;
    const onDisk = this.#disk?.read(run.id, page);
    // Probes fall evenly, so the pages of a run that does not fit in memory would leave it before they are used again.
    if (onDisk && run.entries * ENTRY_BYTES <= MEMORY_CACHE_BYTES)
      this.#memory.set(key, Buffer.from(onDisk), weightOf(onDisk));
    return onDisk;
  }

  /** From the store, unless it is on its way or has just arrived. */
  fetchPage(run: Run, page: number): Promise<Buffer> {
    return this.#memory.load(pageKey(run, page), async () => {
      if (run.inline !== undefined) return soundPage(run, page, Buffer.from(run.inline, 'base64'));
      const encoded = await this.#encodedPage(run, page);
      const entries = soundPage(run, page, encoded);
      this.#disk?.write(run.id, page, encoded);
      return entries;
    });
  }

  /** The entries of all these runs in order, read past the caches. A chunk's locations all come in one slice. */
  async *scan(runs: Run[]): AsyncGenerator<Buffer> {
    // By pages, since nothing checks a run's stated number of entries.
    const slices = Math.ceil(
      runs.reduce((sum, run) => sum + (run.inline === undefined ? run.pages : 1), 0) / PAGES_PER_SLICE,
    );
    const cursors = runs.map((run) => inParts(this.#pages(run), slices));
    try {
      for (let slice = 0; slice < slices; slice++) {
        const parts = await Promise.all(cursors.map(async (cursor) => (await cursor.next()).value as Buffer));
        yield parts.length === 1 ? (parts[0] as Buffer) : sortEntries(parts);
        await breathe();
      }
    } finally {
      await Promise.allSettled(cursors.map((cursor) => cursor.return(undefined)));
    }
  }

  /** Stores sorted entries as a new run. `atMost` bounds their number, and sets the number of pages. */
  async write(slices: Slices, atMost: number): Promise<Run> {
    const { rangeReads, blobBytes } = this.#backend.limits;
    const run: Run = {
      id: newBlobId(),
      entries: 0,
      pages: Math.max(1, Math.ceil(atMost / ENTRIES_PER_PAGE)),
      pagesPerSegment: rangeReads ? Math.max(1, Math.floor(blobBytes / 4 / (ENTRIES_PER_PAGE * ENTRY_BYTES))) : 1,
    };
    const segments = this.#segments(run, slices);
    const put = ({ part, pages }: { part: number; pages: Buffer[] }): Promise<void> =>
      this.#backend.blobs.put({ kind: 'index', id: run.id, part }, encodeSegment(pages));
    const first = (await segments.next()).value as { part: number; pages: Buffer[] };
    if (run.pages === 1 && run.entries <= MAX_INLINE_ENTRIES)
      return { ...run, inline: first.pages[0]?.toString('base64') };
    // Part 0 goes first, so that if it exists no collector has yet deleted any part.
    await put(first);
    await forEachLimited(segments, this.#concurrency(run), put);
    return run;
  }

  async *#segments(run: Run, slices: Slices): AsyncGenerator<{ part: number; pages: Buffer[] }> {
    let pages: Buffer[] = [];
    let page = 0;
    for await (const entries of inParts(slices, run.pages)) {
      await breathe();
      const encoded = encodePage(run.id, page, entries);
      run.entries += entries.length / ENTRY_BYTES;
      if (run.entries > MAX_INLINE_ENTRIES || run.pages > 1) this.#disk?.write(run.id, page, encoded);
      this.#memory.set(pageKey(run, page), encoded.subarray(0, -4), weightOf(encoded));
      if (pages.push(encoded) === run.pagesPerSegment || page === run.pages - 1) {
        yield { part: Math.floor(page / run.pagesPerSegment), pages };
        pages = [];
      }
      page++;
    }
  }

  async *#pages(run: Run): AsyncGenerator<Buffer> {
    if (run.inline !== undefined) return yield await this.fetchPage(run, 0);
    let page = 0;
    const parts = Array(segmentCount(run)).keys();
    for await (const segment of mapOrdered(parts, this.#concurrency(run), (part) => this.#get(run, part))) {
      for (let inSegment = 0; inSegment < run.pagesPerSegment && page < run.pages; inSegment++) {
        yield soundPage(run, page++, slicePage(segment, inSegment));
      }
    }
  }

  async #encodedPage(run: Run, page: number): Promise<Buffer> {
    const part = Math.floor(page / run.pagesPerSegment);
    const inSegment = page % run.pagesPerSegment;
    const pages = pagesInSegment(run, part);
    // A copy, so that the cache does not hold on to a whole network buffer.
    if (pages === 1 || !this.#backend.limits.rangeReads)
      return Buffer.from(slicePage(await this.#get(run, part), inSegment));
    const key = `${run.id}/header/${part}`;
    const header = await this.#memory.load(key, () =>
      this.#get(run, part, { offset: 0, length: segmentHeaderBytes(pages) }),
    );
    try {
      const encoded = await this.#get(run, part, pageRange(header, inSegment));
      soundPage(run, page, encoded);
      return encoded;
    } catch (error) {
      // A header has no checksum of its own, so it stays cached only while it leads to sound pages.
      this.#memory.delete(key);
      throw error;
    }
  }

  async #get(run: Run, part: number, range?: { offset: number; length: number }): Promise<Buffer> {
    const bytes = await this.#backend.blobs.get({ kind: 'index', id: run.id, part }, range);
    if (!bytes) throw damagedRun(run, 'is missing');
    return bytes;
  }

  #concurrency(run: Run): number {
    return run.pagesPerSegment === 1 ? 32 : 2;
  }
}

const pageKeys = new WeakMap<Run, string[]>();

/** The same string each time, since making and hashing a new one costs more than searching the page. */
function pageKey(run: Run, page: number): string {
  const keys = pageKeys.get(run) ?? [];
  if (keys.length === 0) pageKeys.set(run, keys);
  keys[page] ??= `${run.id}/${page}`;
  return keys[page];
}

function weightOf(bytes: Buffer): number {
  return bytes.length + 256;
}

function slicePage(segment: Buffer, inSegment: number): Buffer {
  const { offset, length } = pageRange(segment, inSegment);
  return segment.subarray(offset, offset + length);
}

function soundPage(run: Run, page: number, encoded: Buffer): Buffer {
  const entries = decodePage(run.id, page, encoded);
  if (!entries) throw damagedRun(run, `has a damaged page (${page})`);
  return entries;
}

function damagedRun(run: Run, problem: string): ChunkjetError {
  return damaged(`Run ${run.id} of the index ${problem}. Run repair to rebuild the index from the packs.`);
}

/** Cuts sorted entries anew into exactly `parts` equal ranges of fingerprints. */
async function* inParts(slices: Slices, parts: number): AsyncGenerator<Buffer> {
  let part = 0;
  let gathered: Buffer[] = [];
  for await (let slice of slices) {
    for (let end = endOfPart(slice, part, parts); end < slice.length; end = endOfPart(slice, ++part, parts)) {
      yield gathered.length === 0 ? slice.subarray(0, end) : Buffer.concat([...gathered, slice.subarray(0, end)]);
      gathered = [];
      slice = slice.subarray(end);
    }
    gathered.push(slice);
  }
  yield Buffer.concat(gathered);
  while (++part < parts) yield EMPTY;
}
