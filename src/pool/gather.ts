import { forEachLimited, mapOrdered } from '../base/async.js';
import { copyShared } from '../base/bytes.js';
import { damaged, hasCode } from '../base/errors.js';
import { frameKey } from './frames.js';
import type { Location } from './index/entries.js';
import { locateFreshly } from './index/lookup.js';
import { RAW } from './pack.js';
import type { Pool } from './pool.js';
import { fetchChunks } from './read-chunks.js';
import { type Extraction, extractChunks } from './workers/chunk-tasks.js';

/** A chunk or inline bytes. Anything else passes through in its place in the order. */
export interface Gatherable {
  length?: number | undefined;
  fingerprint?: Buffer | undefined;
  inline?: Buffer | undefined;
}

export interface Gathered<T> {
  items: T[];
  /** The verified bytes of the items that have any, one after another, in memory that threads share. */
  bytes: Buffer;
  /** The DAMAGED error of each chunk that has no sound copy. What lies in its place must not be used. */
  errors: Map<T, Error>;
  /** Lets the memory be used again. Call it once at most, when nothing reads `bytes` any more. */
  release(): void;
}

interface Batch<T> {
  items: T[];
  block: Buffer;
  filled: number;
  wants: Want<T>[];
}

interface Want<T> {
  item: T;
  fingerprint: Buffer;
  length: number;
  block: Buffer;
  at: number;
  visit: Visit<T> | undefined;
  isThere: boolean;
}

/** One decoding of a frame, for all the chunks that are known to be wanted of it when it begins. */
interface Visit<T> {
  location: Location;
  wants: Want<T>[];
  done: Promise<void> | undefined;
}

const BATCH_ITEMS = 1024;
/** A later version takes a little from each of many frames, and looking ahead spares decoding them again and again. */
const BATCHES_PLANNED = 12;
const BATCHES_FETCHED = 8;
/** Decoding a compressed byte takes about as long as hashing this many. */
const DECODING_WORK = 8;
const FRAMES_PER_BATCH_AT_ONCE = 4;

/**
 * Reads a long sequence of chunks, at the consumer's pace. Unlike `fetchChunks` it caches nothing: threads copy the
 * chunks from each frame straight to their places in blocks that are used again.
 */
export async function* gatherChunks<T extends Gatherable>(
  pool: Pool,
  groups: AsyncIterable<T[]>,
): AsyncGenerator<Gathered<T>> {
  const waiting = new Map<string, Visit<T>>();
  const ahead: Buffer[] = [];
  const planned = mapOrdered(inBlocks(pool, groups), BATCHES_PLANNED, (batch) => {
    ahead.push(batch.block);
    return plan(pool, batch, waiting);
  });
  try {
    for await (const gathered of mapOrdered(planned, BATCHES_FETCHED, (batch) => fill(pool, batch, waiting))) {
      ahead.shift();
      yield gathered;
    }
  } finally {
    // Shared memory that is merely dropped stays until every thread has collected its garbage.
    for (const block of ahead) pool.blocks.give(block);
  }
}

/** How many bytes of its batch an item takes. */
export function gatheredLength({ fingerprint, inline, length }: Gatherable): number {
  return fingerprint || inline ? (length as number) : 0;
}

async function* inBlocks<T extends Gatherable>(pool: Pool, groups: AsyncIterable<T[]>): AsyncGenerator<Batch<T>> {
  let batch: Batch<T> | undefined;
  for await (const group of groups) {
    for (const item of group) {
      const length = gatheredLength(item);
      if (batch && (batch.filled + length > batch.block.length || batch.items.length === BATCH_ITEMS)) {
        yield batch;
        batch = undefined;
      }
      batch ??= { items: [], block: pool.blocks.take(), filled: 0, wants: [] };
      place(batch, item, length);
    }
  }
  if (batch) yield batch;
}

function place<T extends Gatherable>(batch: Batch<T>, item: T, length: number): void {
  const { fingerprint, inline } = item;
  const { block, filled: at } = batch;
  if (length > block.length) throw damaged('A manifest names a chunk that is longer than any can be.');
  if (inline) copyShared(inline, block, at);
  if (fingerprint) batch.wants.push({ item, fingerprint, length, block, at, visit: undefined, isThere: false });
  batch.items.push(item);
  batch.filled += length;
}

async function plan<T>(pool: Pool, batch: Batch<T>, waiting: Map<string, Visit<T>>): Promise<Batch<T>> {
  const locations = await locateFreshly(
    pool,
    batch.wants.map((want) => want.fingerprint),
  );
  let visit: Visit<T> | undefined;
  batch.wants.forEach((want, index) => {
    const location = locations[index];
    if (!location) return;
    if (location.frameOffset !== visit?.location.frameOffset || location.pack !== visit.location.pack) {
      visit = waiting.get(frameKey(location)) ?? { location, wants: [], done: undefined };
      waiting.set(frameKey(location), visit);
    }
    visit.wants.push(want);
    want.visit = visit;
  });
  return batch;
}

async function fill<T>(pool: Pool, batch: Batch<T>, waiting: Map<string, Visit<T>>): Promise<Gathered<T>> {
  const { items, block, filled, wants } = batch;
  const visits = new Set<Visit<T>>();
  for (const { visit } of wants) if (visit) visits.add(visit);
  await forEachLimited(visits, FRAMES_PER_BATCH_AT_ONCE, (visit) => {
    if (!visit.done) waiting.delete(frameKey(visit.location));
    visit.done ??= extract(pool, visit.location, visit.wants.splice(0));
    return visit.done;
  });
  const errors = await fillGaps(
    pool,
    wants.filter((want) => !want.isThere),
  );
  return { items, bytes: block.subarray(0, filled), errors, release: () => pool.blocks.give(block) };
}

async function extract<T>(pool: Pool, location: Location, wants: Want<T>[]): Promise<void> {
  const { blocks, frames, workers } = pool;
  if (location.frameLength > blocks.size) return;
  try {
    const frame = await frames.fetch(location);
    const targets = [...new Set(wants.map((want) => want.block))];
    const places: number[] = [];
    for (const { block, at, length } of wants) places.push(targets.indexOf(block), at, length);
    const extraction = { targets, places, fingerprints: Buffer.concat(wants.map((want) => want.fingerprint)) };
    const found = await (frame[0] === RAW
      ? workers.run(extractChunks, frame, extraction)
      : decode(pool, frame, extraction));
    wants.forEach((want, index) => {
      want.isThere = found[index] === true;
    });
  } catch (error) {
    if (!hasCode(error, 'DAMAGED')) throw error;
  }
}

function decode({ blocks, decoding, workers }: Pool, frame: Buffer, extraction: Extraction): Promise<boolean[]> {
  return decoding.spend(1, async () => {
    const block = blocks.take();
    copyShared(frame, block, 0);
    const shared = block.subarray(0, frame.length);
    const found = await workers.run(extractChunks, shared, extraction, frame.length * DECODING_WORK);
    blocks.give(block);
    return found;
  });
}

/** The ordinary way of reading tries other copies, and says what is wrong. */
async function fillGaps<T>(pool: Pool, wants: Want<T>[]): Promise<Map<T, Error>> {
  const errors = new Map<T, Error>();
  if (wants.length === 0) return errors;
  for await (const fetched of fetchChunks(pool, [wants])) {
    for (const { item: want, bytes, error } of fetched) {
      if (bytes?.length === want.length) copyShared(bytes, want.block, want.at);
      else errors.set(want.item, error ?? damaged('A chunk is not as long as its manifest says.'));
    }
  }
  return errors;
}
