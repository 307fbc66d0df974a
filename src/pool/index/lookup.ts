import { breathe, forEachLimited } from '../../base/async.js';
import { hasCode } from '../../base/errors.js';
import type { Pool } from '../pool.js';
import type { PoolRecord } from '../pool-record.js';
import { findLocation, type Location, partOf } from './entries.js';
import type { Run } from './run.js';

const PAGES_AT_ONCE = 64;
const LOOKS_PER_BREATH = 128;

interface Search {
  fingerprints: Buffer[];
  accept: (location: Location) => boolean;
  locations: (Location | undefined)[];
}

/** A location of each chunk that `accept` agrees to. What only a damaged part of the index knows is not found. */
export async function locate(
  pool: Pool,
  record: PoolRecord,
  fingerprints: Buffer[],
  accept: (location: Location) => boolean = anyLocation,
): Promise<{ locations: (Location | undefined)[]; outdated: boolean }> {
  const locations = new Array<Location | undefined>(fingerprints.length).fill(undefined);
  const search: Search = { fingerprints, accept, locations };
  const unreadable = new Set<string>();
  // The largest run is the likeliest to hold a chunk.
  for (const run of record.runs.toSorted((a, b) => b.entries - a.entries)) {
    const uncached = new Map<number, number[]>();
    for (let from = 0; from < fingerprints.length; from += LOOKS_PER_BREATH) {
      if (from > 0) await breathe();
      searchCachedPages(pool, run, search, from, uncached);
    }
    if (uncached.size > 0 && !(await searchStoredPages(pool, run, search, uncached))) unreadable.add(run.id);
    if (!locations.includes(undefined)) return { locations, outdated: false };
  }
  if (unreadable.size === 0) return { locations, outdated: false };
  const listed = new Set((await pool.records.fresh()).runs.map((run) => run.id));
  return { locations, outdated: [...unreadable].some((id) => !listed.has(id)) };
}

function anyLocation(): boolean {
  return true;
}

/** Looks for some of the chunks, and notes in `uncached` which of them each missing page is needed for. */
function searchCachedPages(pool: Pool, run: Run, search: Search, from: number, uncached: Map<number, number[]>): void {
  const { fingerprints, locations, accept } = search;
  for (let index = from; index < Math.min(from + LOOKS_PER_BREATH, fingerprints.length); index++) {
    if (locations[index]) continue;
    const fingerprint = fingerprints[index] as Buffer;
    const page = partOf(fingerprint, 0, run.pages);
    if (uncached.get(page)?.push(index)) continue;
    const entries = pool.runs.cachedPage(run, page);
    if (entries) locations[index] = findLocation(entries, fingerprint, run.pages, accept);
    else uncached.set(page, [index]);
  }
}

/** Says whether every page could be read. */
async function searchStoredPages(pool: Pool, run: Run, search: Search, pages: Map<number, number[]>): Promise<boolean> {
  const { fingerprints, locations, accept } = search;
  let isSound = true;
  await forEachLimited(pages, PAGES_AT_ONCE, async ([page, indexes]) => {
    try {
      await breathe();
      const entries = await pool.runs.fetchPage(run, page);
      for (const index of indexes)
        locations[index] = findLocation(entries, fingerprints[index] as Buffer, run.pages, accept);
    } catch (error) {
      if (!hasCode(error, 'DAMAGED')) throw error;
      isSound = false;
    }
  });
  return isSound;
}

/**
 * Each chunk's place in an indexed pack that is not condemned, if it has one. This is the probe of W1 and the check of
 * W4. It asks the latest pool record that has been read, or that of `view` for as long as its runs can be read.
 */
export async function probe(
  pool: Pool,
  fingerprints: Buffer[],
  view?: { record: PoolRecord },
): Promise<(Location | undefined)[]> {
  for (;;) {
    const { record, doomed } = await pool.condemned.under(view?.record ?? (await pool.records.known()));
    const { locations, outdated } = await locate(pool, record, fingerprints, ({ pack }) => !doomed.has(pack));
    if (!outdated) return locations;
    if (view) view.record = await pool.records.known();
  }
}

/** A location of each chunk that `accept` agrees to. A chunk counts as absent only under a fresh pool record. */
export async function locateFreshly(
  pool: Pool,
  fingerprints: Buffer[],
  accept?: (location: Location) => boolean,
): Promise<(Location | undefined)[]> {
  let record = await pool.records.known();
  for (let isFresh = false; ; isFresh = true) {
    const { locations, outdated } = await locate(pool, record, fingerprints, accept);
    if (!locations.includes(undefined) || (isFresh && !outdated)) return locations;
    record = await pool.records.fresh();
  }
}
