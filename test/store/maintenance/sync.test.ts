import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ChunkjetError } from '../../../src/index.js';
import { intercepted, packsOf, replacePack } from '../../support/damage.js';
import { codeOf, collect, KiB, MiB, scratchDirectory, seededBytes } from '../../support/data.js';
import { testServer } from '../../support/jetstream.js';
import { memoryBackend } from '../../support/memory-backend.js';
import { memoryStore, onEachBackend, TINY, testStore } from '../../support/stores.js';

const historyOf = async (store, name) => (await store.bucket('b')).versions(name);

onEachBackend('sync', ({ kind, fresh }) => {
  const otherKind = async () => testStore(kind === 'directory' ? (await testServer()).url : scratchDirectory());

  test('copies versions, links and snapshots with their ids and tokens, and then only what is new', async () => {
    const { store, bucket } = await fresh();
    const target = await otherKind();
    await bucket.configure({ description: 'mine' });
    await bucket.put('a', seededBytes(3 * MiB), { metadata: { k: 'v' } });
    await bucket.edit('a', { write: 'x', offset: MiB });
    await bucket.put('gone', 'soon');
    await bucket.link('link', { name: 'a' });
    const snapshot = await bucket.snapshots.create('s');
    expect(await store.sync(target)).toMatchObject({ buckets: 1, versions: 5, failed: [] });
    expect(await store.sync(target)).toMatchObject({ versions: 0, storedBytes: 0 });

    await bucket.edit('a', { append: 'more' });
    await bucket.delete('gone');
    const second = await store.sync(target);
    expect(second.versions).toBe(2);
    expect(second.storedBytes).toBeLessThan(300 * KiB);
    for (const name of ['a', 'gone']) expect(await historyOf(target, name)).toEqual(await historyOf(store, name));
    const copy = await target.bucket('b');
    expect((await copy.status()).description).toBe('mine');
    expect((await collect(copy.list())).map(({ name, kind }) => [name, kind])).toEqual([
      ['a', 'extended'],
      ['link', 'link'],
    ]);
    expect((await target.verify({ token: snapshot.token })).ok).toBe(true);
    expect((await target.verify({ readData: true })).ok).toBe(true);
  });
});

test('a standard object stays standard on JetStream, and becomes extended on a directory', async () => {
  const store = await testStore((await testServer()).url);
  await (await store.createBucket('b')).put('a', 'plain', { kind: 'standard', metadata: { k: 'v' } });
  for (const [location, kind] of [
    [(await testServer()).url, 'standard'],
    [scratchDirectory(), 'extended'],
  ]) {
    const target = await testStore(location!);
    expect((await store.sync(target)).versions).toBe(1);
    expect((await store.sync(target)).versions).toBe(0);
    const got = await (await target.bucket('b')).get('a');
    expect([got.info.kind, got.info.metadata, await got.text()]).toEqual([kind, { k: 'v' }, 'plain']);
  }
});

test('interrupted at any call, it resumes to the same result', async () => {
  const store = await memoryStore(memoryBackend(), { geometry: TINY });
  const bucket = await store.createBucket('b');
  await bucket.put('a', seededBytes(8 * KiB));
  await bucket.edit('a', { insert: 'x', offset: 4 * KiB });
  let steps = 0;
  for (let died = true; died; steps++) {
    const backend = memoryBackend();
    let calls = 0;
    const dying = intercepted(backend, () => {
      if (calls++ >= steps) throw new ChunkjetError('IO', 'killed');
    });
    await codeOf(store.sync(await memoryStore(dying)));
    died = calls > steps;
    const target = await memoryStore(backend);
    expect((await store.sync(target)).failed).toEqual([]);
    expect(await historyOf(target, 'a')).toEqual(await historyOf(store, 'a'));
    expect((await target.verify({ readData: true })).ok).toBe(true);
  }
  expect(steps).toBeGreaterThan(20);
});

test('a node that the target has indexed does not prove that its children are there', async () => {
  const [store, target] = await Promise.all([0, 1].map(() => memoryStore(memoryBackend(), { geometry: TINY })));
  const content = seededBytes(64 * KiB);
  await (await store!.createBucket('b')).put('a', content);
  await (await target!.createBucket('old')).put('a', content);
  await replacePack(target!, (await packsOf(target!))[0]!.id);
  await target!.repair();
  expect((await store!.sync(target!)).newBytes).toBeGreaterThan(63 * KiB);
  expect((await target!.verify({ readData: true })).ok).toBe(true);
});

test('a fork that was written to in the target is reported and left as it is, until that write is synced back', async () => {
  const [store, target] = await Promise.all([memoryStore(), memoryStore()]);
  const ours = await (await store.createBucket('b')).forks.create('f');
  const others = await (await store.bucket('b')).forks.create('g');
  await store.sync(target);
  const { forks } = await target.bucket('b');
  const namesIn = async (fork) => (await collect((await forks.open(fork)).list())).map(({ name }) => name);
  await (await forks.open('g')).put('theirs', 'x');
  await target.sync(store);
  await (await forks.open('f')).put('theirs', 'x');
  await setTimeout(3);
  for (const fork of [ours, others]) await fork.put('ours', 'y');
  expect((await store.sync(target)).failed).toMatchObject([{ name: 'f', code: 'CONFLICT' }]);
  expect([await namesIn('f'), await namesIn('g')]).toEqual([['theirs'], ['ours', 'theirs']]);
});

test('a later change in the target stays current, and a damaged version holds up no other', async () => {
  const [store, target] = await Promise.all([memoryStore(), memoryStore()]);
  const bucket = await store.createBucket('b');
  await bucket.put('broken', seededBytes(100 * KiB));
  await replacePack(store, (await packsOf(store))[0]!.id);
  await bucket.put('broken', 'sound');
  await bucket.put('both', 'ours');
  await setTimeout(3);
  const copy = await target.createBucket('b');
  await copy.put('both', 'theirs');
  const { failed } = await store.sync(target);
  expect(failed.map(({ name, code }) => [name, code]).sort()).toEqual([
    ['both', 'CONFLICT'],
    ['broken', 'DAMAGED'],
  ]);
  expect(await Promise.all(['both', 'broken'].map(async (name) => (await copy.get(name)).text()))).toEqual([
    'theirs',
    'sound',
  ]);
  expect(await codeOf(store.sync(store))).toBe('INVALID_ARGUMENT');
});
