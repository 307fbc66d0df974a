import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import type { Store } from '../../src/index.js';
import { flipped, intercepted, packsOf, replacePack } from '../support/damage.js';
import { codeOf, collect, KiB, MiB, scratchDirectory, seededBytes, seededText } from '../support/data.js';
import { memoryBackend } from '../support/memory-backend.js';
import { memoryStore, spoilReleasedBlocks } from '../support/stores.js';
import { tarOf } from '../support/tar.js';

const text = seededText(3 * MiB);
const members = Array.from({ length: 700 }, (_, at) => ({ name: `f${at}`, bytes: seededText(at * 7, at) }));
/** Every kind of entry and of frame, with chunks that repeat nearby and far apart. */
const MIXED = Buffer.concat([
  Buffer.alloc(100 * KiB),
  text,
  text,
  Buffer.alloc(2.5 * MiB),
  tarOf(members),
  seededBytes(14 * MiB),
  text,
  Buffer.alloc(MiB),
]);

async function holding(bytes: Buffer, store: Store) {
  const bucket = await store.createBucket('b');
  await bucket.put('a', bytes);
  await spoilReleasedBlocks(store);
  return bucket;
}

test('a long read gives the same bytes to every kind of reader, though its memory is used again', async () => {
  const store = await memoryStore(undefined, { workers: 2 });
  const download = await (await holding(MIXED, store)).get('a');
  const file = join(scratchDirectory(), 'out');
  await download.toFile(file);
  expect(readFileSync(file).equals(MIXED)).toBe(true);
  expect(Buffer.concat(await collect(download)).equals(MIXED)).toBe(true);
  expect(MIXED.equals(await download.bytes())).toBe(true);
  expect(store.context.parts.workers.running).toBe(2);
  await store.close();
});

test('a long range starts and ends anywhere, in zeros too', async () => {
  const bucket = await holding(MIXED, await memoryStore());
  const edge = fc.oneof(fc.nat(200 * KiB), fc.nat(9 * MiB));
  const check = fc.asyncProperty(edge, edge, async (offset, spared) => {
    const end = MIXED.length - spared;
    const download = await bucket.get('a', { range: { offset, length: end - offset } });
    expect(MIXED.subarray(offset, end).equals(await download.bytes())).toBe(true);
  });
  await fc.assert(check, { seed: 1, numRuns: 8, examples: [[7 * MiB, 500 * KiB]] });
});

test('a frame that several neighbouring blocks need is fetched once', async () => {
  let fetches = 0;
  const backend = intercepted(
    memoryBackend(),
    (call, [key]) => call === 'blobs.get' && key.kind === 'pack' && fetches++,
  );
  const bucket = await holding(Buffer.concat([text, text, text]), await memoryStore(backend));
  const read = async (length: number) => {
    fetches = 0;
    await (
      await (await (await memoryStore(backend)).bucket(bucket.name)).get('a', { range: { offset: 0, length } })
    ).bytes();
    return fetches;
  };
  expect(await read(9 * MiB)).toBe(await read(7.9 * 1000 * KiB));
});

test.each([
  ['compressed', () => seededText(9 * MiB, 1)],
  ['raw', () => seededBytes(9 * MiB)],
])(
  'a long read yields nothing wrong from a damaged %s frame, and takes a sound copy if there is one',
  async (_, make) => {
    const [bytes, backend] = [make(), memoryBackend()];
    const [store, unaware] = [await memoryStore(backend), await memoryStore(backend)];
    await store.createBucket('other');
    // A writer that began first does not see the other's chunks, so it stores them again.
    const second = await (await unaware.bucket('other')).begin('a', { from: 'nothing' });
    const bucket = await holding(bytes, store);
    const pack = (await packsOf(store)).sort((a, b) => b.bytes.length - a.bytes.length)[0]!;
    await replacePack(store, pack.id, flipped(pack.bytes, 100 * KiB));
    const seen: Uint8Array[] = [];
    const read = async () => {
      for await (const piece of await bucket.get('a')) seen.push(piece);
    };
    expect(await codeOf(read())).toBe('DAMAGED');
    const start = Buffer.concat(seen);
    expect(start.equals(bytes.subarray(0, start.length))).toBe(true);
    await second.append(bytes);
    await second.commit();
    expect(bytes.equals(await (await bucket.get('a')).bytes())).toBe(true);
  },
);

test('a long read that is given up returns the memory that it had planned for', async () => {
  const store = await memoryStore(undefined, { workers: 2 });
  const bucket = await holding(MIXED, store);
  const { blocks } = await store.context.pool();
  const [take, give] = [vi.spyOn(blocks, 'take'), vi.spyOn(blocks, 'give')];
  for await (const _ of await bucket.get('a')) break;
  expect(take.mock.calls.length).toBeGreaterThan(12);
  await vi.waitFor(() => expect(take.mock.calls.length - give.mock.calls.length).toBeLessThanOrEqual(2));
  await store.close();
});
