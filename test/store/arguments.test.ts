import { expect, test, vi } from 'vitest';
import { encodeEntry } from '../../src/store/snapshots/entry.js';
import { intercepted } from '../support/damage.js';
import { codeOf, collect, KiB, seededBytes } from '../support/data.js';
import { memoryBackend } from '../support/memory-backend.js';
import { memoryStore } from '../support/stores.js';

vi.mock('../../src/store/maintenance/pack-limit.js', async (original) => {
  const { checkPackCount } = (await original()) as any;
  return { checkPackCount: (pool) => checkPackCount(pool, 2) };
});

test('options of the wrong shape are refused, and change nothing', async () => {
  const store: any = await memoryStore();
  const bucket = await store.createBucket('b');
  await bucket.put('a', 'content');
  await bucket.snapshots.create('s');
  const [other, fork] = [await memoryStore(), await bucket.forks.create('f')];
  const calls = [
    () => memoryStore(undefined, { creator: 1000 as any }),
    () => bucket.put('a', 'x', { creator: 1000 }),
    () => bucket.edit('a', { append: 'x' }, { creator: {} }),
    () => fork.put('a', 'x', { creator: 1000 }),
    () => store.gc({ lostBuckets: 'logs-old' }),
    () => store.sync('./copy'),
    () => store.sync(other, { buckets: 'b' }),
    () => store.repair({ from: './copy' }),
    () => bucket.forget({ name: 'a', versions: 'id' }),
    () => bucket.snapshots.drop('s'),
    () => bucket.snapshots.drop('s', 'logs/**'),
    () => bucket.snapshots.create('t', 'logs/**'),
    async () => collect((await bucket.snapshots.open('s')).diff('t')),
  ];
  for (const call of calls) expect(await codeOf(call()), String(call)).toBe('INVALID_ARGUMENT');
  expect(await bucket.versions('a')).toHaveLength(1);
  expect(await bucket.snapshots.list()).toMatchObject([{ name: 's', objects: 1 }]);
});

test('maintenance refuses a store with too many packs before it writes', async () => {
  const backend = memoryBackend();
  const calls: string[] = [];
  const store = await memoryStore(intercepted(backend, (call) => calls.push(call)));
  const bucket = await store.createBucket('b');
  for (const seed of [1, 2]) await bucket.put('a', seededBytes(40 * KiB, seed));
  expect((await store.verify()).ok).toBe(true);
  await bucket.put('a', seededBytes(40 * KiB, 3));
  calls.length = 0;
  for (const call of ['gc', 'verify', 'repair', 'stats'] as const)
    expect(await codeOf(store[call]())).toBe('LIMIT_EXCEEDED');
  expect(calls.filter((call) => /write|put|delete/.test(call))).toEqual([]);
});

test("a tree entry's keys are in byte order, those that look like numbers too", async () => {
  const bucket = await (await memoryStore()).createBucket('b');
  await bucket.put('a', 'x', { metadata: { a: '', 9: '', 10: '', '-a': '' } });
  const { meta } = encodeEntry((await bucket.catalog.resolve('a')).item!);
  expect(meta.toString()).toContain('"metadata":{"-a":"","10":"","9":"","a":""}');
});

test('an object that was edited down to nothing has the head of an empty one', async () => {
  const bucket = await (await memoryStore()).createBucket('b');
  const { digest } = await bucket.put('empty', '');
  await bucket.put('a', 'content');
  await bucket.edit('a', { truncate: 0 });
  const { record } = (await bucket.catalog.resolve('a')).head!;
  expect([record.chunks ?? 0, record.options?.link, record.digest]).toEqual([0, undefined, digest]);
});
