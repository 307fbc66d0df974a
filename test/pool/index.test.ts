import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { readlink } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { FingerprintSet } from '../../src/pool/fingerprint-set.js';
import { ENTRY_BYTES, sortEntries, sortInSlices } from '../../src/pool/index/entries.js';
import { locate } from '../../src/pool/index/lookup.js';
import { runsToMerge } from '../../src/pool/index/merger.js';
import type { Run } from '../../src/pool/index/run.js';
import { Pool } from '../../src/pool/pool.js';
import { flipped, intercepted } from '../support/damage.js';
import { collect, KiB, scratchDirectory, seededBytes } from '../support/data.js';
import { testServer } from '../support/jetstream.js';
import { memoryBackend } from '../support/memory-backend.js';
import { memoryStore, onEachBackend, TINY, testStore } from '../support/stores.js';

const split = (entries: Buffer) =>
  Array.from({ length: entries.length / ENTRY_BYTES }, (_, at) =>
    entries.subarray(at * ENTRY_BYTES, (at + 1) * ENTRY_BYTES),
  );

test.each([true, false])('runs give back every entry, by look-up and by scan (range reads: %s)', async (rangeReads) => {
  const pool = await (await memoryStore(memoryBackend({ rangeReads, blobBytes: 64 * KiB }))).context.writablePool();
  const record = await pool.records.fresh();
  const counts = fc.array(fc.oneof(fc.nat(20), fc.nat(3000)), { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(counts, async (sizes) => {
    // Equal seeds make runs overlap.
    const groups = sizes.map((size) => seededBytes(size * ENTRY_BYTES, size % 2));
    const runs = await Promise.all(groups.map((group, at) => pool.runs.write([sortEntries([group])], sizes[at]!)));
    const expected = [...new Set(groups.flatMap(split).map((entry) => entry.toString('hex')))].sort();
    const cold = pool.uncached();
    expect(Buffer.concat(await collect(cold.runs.scan(runs))).toString('hex') === expected.join('')).toBe(true);
    const wanted = [...expected.map((entry) => Buffer.from(entry.slice(0, 64), 'hex')), seededBytes(32, 'absent')];
    const { locations } = await locate(cold, { ...record, runs }, wanted);
    expect(locations.map((location) => location?.pack)).toEqual([
      ...expected.map((hex) => hex.slice(64, 88)),
      undefined,
    ]);
  });
  await fc.assert(property, { numRuns: 15 });
});

test.each([0, 1, 2048, 2049, 50_000])('%i entries, some twice, sort the same in slices', (count) => {
  const entries = seededBytes(count * ENTRY_BYTES);
  const groups = [entries, entries.subarray(0, (count >> 2) * ENTRY_BYTES)];
  expect(Buffer.concat([...sortInSlices(groups)]).equals(Buffer.concat(split(entries).sort(Buffer.compare)))).toBe(
    true,
  );
});

test('a cold look-up in a large run fetches one page', async () => {
  let fetched = 0;
  const backend = intercepted(memoryBackend(), (call, [, range]) => {
    if (call === 'blobs.get') fetched += range?.length ?? Number.POSITIVE_INFINITY;
  });
  const pool = await (await memoryStore(backend)).context.writablePool();
  const entries = sortEntries([seededBytes(50_000 * ENTRY_BYTES)]);
  const record = { ...(await pool.records.fresh()), runs: [await pool.runs.write([entries], 50_000)] };
  expect((await locate(pool.uncached(), record, [entries.subarray(0, 32)])).locations[0]).toBeDefined();
  expect(fetched).toBeLessThan(12 * KiB);
});

test('the disk cache serves runs that fit in memory and runs that do not, and leaves no file open', async () => {
  const backend = memoryBackend();
  const { geometry, workers, records } = await (await memoryStore(backend)).context.writablePool();
  const options = { geometry, workers, cacheFolder: scratchDirectory() };
  const groups = [500_000, 2000].map((count) => sortEntries([seededBytes(count * ENTRY_BYTES, count)]));
  const { runs } = new Pool(backend, options);
  const written = await Promise.all(groups.map((group) => runs.write([group], group.length / ENTRY_BYTES)));
  const record = { ...(await records.fresh()), runs: written };
  const wanted = groups.flatMap((group) => split(group.subarray(0, 1000 * ENTRY_BYTES)));
  const fingerprints = wanted.map((entry) => entry.subarray(0, 32));
  const [reader, get] = [new Pool(backend, options), vi.spyOn(backend.blobs, 'get')];
  for (const _ of ['from disk', 'from memory, where it fits']) {
    const { locations } = await locate(reader, record, fingerprints);
    expect(locations.map((location) => location?.pack)).toEqual(wanted.map((entry) => entry.toString('hex', 32, 44)));
  }
  expect(get).not.toHaveBeenCalled();
  await setImmediate();
  const open = readdirSync('/proc/self/fd').map((fd) => readlink(`/proc/self/fd/${fd}`).catch(() => ''));
  expect((await Promise.all(open)).filter((path) => path.startsWith(options.cacheFolder))).toEqual([]);
});

test('a segment header that was garbled on its way is not kept', async () => {
  const backend = memoryBackend();
  const pool = await (await memoryStore(backend)).context.writablePool();
  const run = await pool.runs.write([sortEntries([seededBytes(300 * ENTRY_BYTES)])], 300);
  const { get } = backend.blobs;
  vi.spyOn(backend.blobs, 'get').mockImplementationOnce(async (key, range) => flipped((await get(key, range))!, 4));
  const { runs } = pool.uncached();
  await expect(runs.fetchPage(run, 0)).rejects.toMatchObject({ code: 'DAMAGED' });
  expect((await runs.fetchPage(run, 0)).equals(await pool.runs.fetchPage(run, 0))).toBe(true);
});

test('merging keeps the runs few, and rewrites each entry only a few times', () => {
  let runs: Run[] = [];
  let rewritten = 0;
  const runOf = (entries: number) => ({ id: '', entries, pages: 1, pagesPerSegment: 1 });
  for (let put = 0; put < 10_000; put++) {
    runs.push(runOf(1));
    const inputs = runsToMerge(runs, 1000);
    const entries = inputs.reduce((sum, run) => sum + run.entries, 0);
    if (entries > 0) runs = [...runs.filter((run) => !inputs.includes(run)), runOf(entries)];
    rewritten += entries;
    expect(runs.length).toBeLessThanOrEqual(20);
  }
  expect(rewritten / 10_000).toBeLessThan(Math.log2(10_000));
});

test('a set of fingerprints keeps each one apart as it grows', () => {
  const all = seededBytes(10_000 * 32);
  // These differ from their neighbours only in the last byte.
  for (let at = 32; at < 3200; at += 32) all.fill(at / 32, at + 31, at + 32).copy(all, at, 0, 31);
  const set = new FingerprintSet();
  for (let at = 32; at < all.length; at += 32) expect(set.mark(all, at % 64 ? 1 : 3, at)).toBe(0);
  expect([set.size, set.count(1, 2), set.indexOf(all, 9999 * 32), set.flags(all, 64)]).toEqual([9999, 5000, 9998, 3]);
  expect(set.flags(seededBytes(32, 'absent'))).toBe(0);
});

onEachBackend('the index', ({ fresh }) => {
  test('loses nothing while several writers add runs and merge them', async () => {
    const { store, location } = await fresh({ geometry: TINY });
    await store.create();
    const contentOf = (writer: number, put: number) => seededBytes(put % 3 ? 9000 : 500, `${writer}/${put}`);
    const write = async (writer: number) => {
      const own = await testStore(location);
      const bucket = await own.bucket('b');
      for (let put = 0; put < 10; put++) await bucket.put(`${writer}/${put}`, contentOf(writer, put));
      await own.close();
    };
    await Promise.all([0, 1, 2, 3].map(write));
    const reader = await testStore(location, { cache: false });
    const bucket = await reader.bucket('b');
    for (let at = 0; at < 40; at++) {
      const bytes = await (await bucket.get(`${at % 4}/${at >> 2}`)).bytes();
      expect(contentOf(at % 4, at >> 2).equals(bytes)).toBe(true);
    }
    expect((await (await reader.context.pool()).records.fresh()).runs.length).toBeLessThan(16);
  });
});

test('the disk cache spares a new process the index, and damage to it changes no result', async () => {
  const { url } = await testServer();
  const cache = scratchDirectory();
  const bytes = seededBytes(200 * KiB);
  const writer = await testStore(url, { cache, geometry: TINY });
  await (await writer.createBucket('b')).put('a', bytes);
  await writer.close();

  async function pagesFetched() {
    let pages = 0;
    const count = (call: string, [key]: any[]) => call === 'blobs.get' && key.kind === 'index' && pages++;
    const store = await testStore(url, { cache, wrapBackend: (backend) => intercepted(backend, count) });
    const bucket = await store.bucket('b');
    expect(bytes.equals(await (await bucket.get('a')).bytes())).toBe(true);
    expect((await bucket.put('again', bytes)).newBytes).toBe(0);
    return pages;
  }
  const files = () =>
    readdirSync(cache, { recursive: true })
      .map((name) => join(cache, String(name)))
      .filter((path) => statSync(path).isFile());

  const damages = [
    (old: Buffer) => flipped(old, 40),
    (old: Buffer) => old.subarray(0, 100),
    (old: Buffer) => old.subarray(12 * KiB),
    (old: Buffer) => seededBytes(old.length),
  ];
  for (const damage of damages) {
    expect(await pagesFetched()).toBe(0);
    for (const path of files()) writeFileSync(path, damage(readFileSync(path)));
    expect(await pagesFetched()).toBeGreaterThan(0);
  }
  rmSync(cache, { recursive: true });
  writeFileSync(cache, 'a file where the folder should be');
  expect(await pagesFetched()).toBeGreaterThan(0);
});
