import { expect, test } from 'vitest';
import { ChunkjetError } from '../../src/index.js';
import { intercepted } from '../support/damage.js';
import { codeOf, collect } from '../support/data.js';
import { memoryBackend } from '../support/memory-backend.js';
import { textsOf } from '../support/spied-store.js';
import { memoryStore, onEachBackend } from '../support/stores.js';

const killed = () => Promise.reject(new ChunkjetError('IO', 'killed'));

onEachBackend('undeleting a bucket', ({ fresh }) => {
  test('leaves a new bucket of that name alone, however empty, and says how to go on', async () => {
    const { store, bucket: old } = await fresh();
    await old.put('a', 'old');
    await store.deleteBucket('b');
    const app = await store.bucket('b', { create: { ttl: 60_000 } });
    await expect(store.undeleteBucket('b')).rejects.toMatchObject({
      code: 'BUCKET_EXISTS',
      message: expect.stringContaining(old.id),
    });
    await app.put('k', 'new');
    expect(await (await store.bucket('b')).versions('k')).toHaveLength(1);
    await store.deleteBucket('b');
    const back = await store.undeleteBucket('b', { id: old.id });
    expect([await textsOf(back), (await back.status()).ttl ?? 0]).toEqual([{ a: 'old' }, 0]);
  });

  test("takes over an interrupted undelete's stream, and a handle that was opened on it commits nothing", async () => {
    const { store, bucket: old } = await fresh();
    await old.put('a', 'old');
    await store.deleteBucket('b');
    const { host } = store.context;
    const create = host.create.bind(host);
    host.create = (...args) => create(...args).then(killed);
    expect(await codeOf(store.undeleteBucket('b'))).toBe('IO');
    const early = await store.bucket('b');
    const back = await store.undeleteBucket('b');
    for (const call of [
      () => early.put('k', 'x'),
      () => early.snapshots.create('s'),
      () => early.configure({ ttl: 500 }),
    ])
      expect(await codeOf(call())).toBe('BUCKET_NOT_FOUND');
    expect([back.id, await textsOf(back), (await back.status()).ttl ?? 0]).toEqual([old.id, { a: 'old' }, 0]);
  });

  test('brings back its links and its seal, and leaves no record of them once it is collected', async () => {
    const { store, bucket } = await fresh();
    await bucket.put('a', 'old');
    await bucket.link('link', { name: 'a' });
    await bucket.update('link', { description: 'mine' });
    await bucket.seal();
    await store.deleteBucket('b', { force: true });
    const back = await store.undeleteBucket('b');
    expect(await textsOf(back)).toEqual({ a: 'old', link: 'old' });
    expect(await back.info('link')).toMatchObject({ description: 'mine' });
    expect(await codeOf(back.put('b', 'x'))).toBe('SEALED');
    await store.deleteBucket('b', { force: true });
    expect(await store.gc({ grace: 0 })).toMatchObject({ buckets: 1, warnings: [] });
    expect(await collect(store.context.backend.records.list('heads'))).toEqual([]);
  });

  test('is still possible if its stream vanishes after a deletion that failed', async () => {
    const { store, bucket } = await fresh();
    await bucket.put('a', 'old');
    const { host } = store.context;
    const remove = host.delete.bind(host);
    host.delete = killed;
    expect(await codeOf(store.deleteBucket('b'))).toBe('IO');
    await remove((await host.describe('b'))!);
    expect(await store.gc({ grace: 0 })).toMatchObject({ buckets: 0, versions: 0, warnings: [expect.any(String)] });
    expect(await textsOf(await store.undeleteBucket('b'))).toEqual({ a: 'old' });
  });

  test("takes over a stream that holds the old bucket's heads, as one from a server's backup does", async () => {
    const { store, bucket } = await fresh();
    await bucket.put('a', 'first');
    await bucket.put('a', 'second');
    const { record } = (await bucket.catalog.space!.heads.read('a'))!;
    await store.deleteBucket('b');
    const { host } = store.context;
    await host.heads((await host.create('b', {}))!).write(record, undefined);
    expect(await (await store.undeleteBucket('b')).versions('a')).toHaveLength(2);
  });
});

test('an undelete that dies at any call is finished by the next', async () => {
  let steps = 0;
  for (let died = true; died; steps++) {
    const backend = memoryBackend();
    const store = await memoryStore(backend);
    const bucket = await store.createBucket('b');
    await bucket.put('a', 'old');
    await bucket.link('link', { name: 'a' });
    await bucket.seal();
    await store.deleteBucket('b', { force: true });
    let calls = 0;
    const dying = intercepted(backend, () => calls++ >= steps && killed());
    died = (await codeOf((await memoryStore(dying)).undeleteBucket('b'))) === 'IO';
    const back = await (died ? store.undeleteBucket('b') : store.bucket('b'));
    expect(await textsOf(back)).toEqual({ a: 'old', link: 'old' });
    expect(await back.status()).toMatchObject({ id: bucket.id, sealed: true });
  }
  expect(steps).toBeGreaterThan(20);
});
