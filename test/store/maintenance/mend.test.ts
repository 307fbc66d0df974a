import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import type { Store } from '../../../src/index.js';
import { keys } from '../../../src/store/keys.js';
import { backendOf, flipped } from '../../support/damage.js';
import { collect, scratchDirectory } from '../../support/data.js';
import { memoryBackend } from '../../support/memory-backend.js';
import { textsOf } from '../../support/spied-store.js';
import { memoryStore, onEachBackend, testStore } from '../../support/stores.js';

/** "b" has been undeleted, so its id no longer follows from its stream. */
async function fill(store: Store) {
  await (await store.bucket('b', { create: true })).put('a', 'first');
  await store.deleteBucket('b');
  const bucket = await store.undeleteBucket('b');
  await bucket.configure({ keepDeleted: true });
  await bucket.put('a', 'second');
  await bucket.snapshots.create('s');
  await (await bucket.forks.create('f')).put('forked', 'mine');
  await bucket.link('link', { name: 'a' });
  await bucket.put('deleted', 'kept');
  await bucket.delete('deleted');
  const sealed = await store.createBucket('sealed');
  await sealed.put('a', 'sealed');
  await sealed.seal();
  await (await store.createBucket('gone')).put('a', 'gone');
  await store.deleteBucket('gone');
  return bucket;
}

/** Each thing that `fill` wrote, or the code of the error in its place. */
async function contentsOf(store: Store) {
  const [bucket, sealed] = [await store.bucket('b'), await store.bucket('sealed')];
  const textOf = async (name: string, choice = {}) => (await bucket.get(name, choice)).text();
  const oldest = async (name: string) => textOf(name, { version: (await bucket.versions(name)).at(-1)!.version });
  const reads = {
    current: () => textOf('a'),
    old: () => oldest('a'),
    link: () => textOf('link'),
    deleted: () => oldest('deleted'),
    snapshot: async () => textsOf(await bucket.snapshots.open('s')),
    fork: async () => textsOf(await bucket.forks.open('f')),
    sealed: async () => [await textsOf(sealed), (await sealed.status()).sealed],
    gone: async () => textsOf(await store.undeleteBucket((await store.listDeletedBuckets())[0]?.name ?? 'gone')),
  };
  const contents = {};
  for (const [what, read] of Object.entries(reads)) contents[what] = await read().catch(({ code }) => code);
  return contents;
}

const WHOLE = {
  current: 'second',
  old: 'first',
  link: 'second',
  deleted: 'kept',
  snapshot: { a: 'second' },
  fork: { a: 'second', forked: 'mine' },
  sealed: [{ a: 'sealed' }, true],
  gone: { a: 'gone' },
};

async function spoil(store: Store, key: string) {
  const { records } = backendOf(store);
  await records.write(key, Buffer.from('?'), (await records.read(key))!.revision);
}

test('whichever record is damaged, repair finishes, and only what that record alone held is lost', async () => {
  const original = await memoryStore();
  await fill(original);
  await original.gc();
  const all = [];
  for (const prefix of ['store', 'streams', 'buckets', 'heads', 'versions'])
    all.push(...(await collect(backendOf(original).records.list(prefix))));
  const losses: string[] = [];
  for (const { key, value } of all) {
    const backend = memoryBackend();
    await backend.prepare();
    for (const record of all) await backend.records.write(record.key, record.value, undefined);
    const store = await memoryStore(backend);
    await spoil(store, key);
    const { remaining } = await store.repair();
    await store.gc();
    const contents = await contentsOf(store);
    const lost = Object.keys(WHOLE).filter((what) => JSON.stringify(contents[what]) !== JSON.stringify(WHOLE[what]));
    const { name, head } = JSON.parse(value.toString());
    if (lost.length > 0 || !remaining.ok) losses.push(`${key.split('/')[0]} of ${name ?? head?.name}: ${lost}`);
  }
  // The last two, in a sealed bucket and of a fork, are still readable but cannot get a new version record.
  expect(losses.sort()).toEqual(
    [
      'heads of link: link',
      'versions of a: old',
      'versions of a: gone',
      'versions of deleted: deleted',
      'versions of a: ',
      'versions of f: ',
    ].sort(),
  );
});

test('a bit flipped in the file of every bucket record and every head but a link loses nothing', async () => {
  const folder = scratchDirectory();
  const store = await testStore(folder, { workers: 0 });
  await fill(store);
  for (const area of ['streams', 'buckets', 'heads']) {
    for (const name of readdirSync(`${folder}/records/${area}`, { recursive: true }) as string[]) {
      const file = `${folder}/records/${area}/${name}`;
      if (name.endsWith('.value') && !readFileSync(file).includes('"name":"link"'))
        writeFileSync(file, flipped(readFileSync(file)));
    }
    expect((await store.repair()).remaining).toMatchObject({ ok: true });
  }
  expect(await store.gc({ grace: 0 })).toMatchObject({ buckets: 0 });
  expect(await contentsOf(store)).toEqual(WHOLE);
});

test('a bucket that has lost both its records can be undeleted, and a mended one has no TTL', async () => {
  const store = await memoryStore();
  await (await store.createBucket('both')).put('a', 'kept');
  await store.createBucket('brief', { ttl: 60_000, description: 'mine' });
  for (const key of [keys.stream('both'), keys.bucket('both'), keys.stream('brief')]) await spoil(store, key);
  expect((await store.repair()).notes).toContainEqual(expect.stringContaining('60000 ms'));
  await store.gc({ grace: 0 });
  expect(await textsOf(await store.undeleteBucket('both'))).toEqual({ a: 'kept' });
  const { ttl, description } = await (await store.bucket('brief')).status();
  expect([ttl, description]).toEqual([undefined, 'mine']);
});

onEachBackend('repair', ({ fresh }) => {
  test("mends a bucket's record, and the damaged or missing head of a snapshot or fork", async () => {
    const { store } = await fresh();
    const { id } = await fill(store);
    for (const key of [keys.bucket('b'), keys.bucket('gone'), keys.head(`${id}-snapshots`, 's')])
      await spoil(store, key);
    const { records } = backendOf(store);
    const { key, revision } = (await records.read(keys.head(`${id}-forks`, 'f')))!;
    await records.delete(key, revision);
    expect((await store.repair()).remaining).toMatchObject({ ok: true });
    expect(await store.gc({ grace: 0 })).toMatchObject({ buckets: 0 });
    expect([(await store.bucket('b')).id, await contentsOf(store)]).toEqual([id, WHOLE]);
  });
});
