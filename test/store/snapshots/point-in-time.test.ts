import { setTimeout } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import type { Bucket, Selection } from '../../../src/index.js';
import { listVersions, setState } from '../../../src/store/versions/version-log.js';
import { codeOf, collect, KiB, seededBytes } from '../../support/data.js';
import { testServer } from '../../support/jetstream.js';
import { memoryBackend } from '../../support/memory-backend.js';
import { nats2Peer } from '../../support/object-peers.js';
import { bytesOf, newSpy, textsOf } from '../../support/spied-store.js';
import { memoryStore, onEachBackend, testStore } from '../../support/stores.js';

let taken = 0;

async function snap(bucket: Bucket, selection: Selection = {}) {
  const { name, skipped } = await bucket.snapshots.create(`s${taken++}`, selection);
  return { texts: await textsOf(await bucket.snapshots.open(name)), skipped: skipped.map((object) => object.name) };
}

/** A time that is clear of what was done before and of what is done next. */
async function moment() {
  await setTimeout(3);
  const at = new Date();
  await setTimeout(3);
  return at;
}

async function twoProcesses() {
  const [backend, spy] = [memoryBackend(), newSpy()];
  const bucket = await (await memoryStore(backend)).createBucket('b');
  return { backend, bucket, spy, spied: await (await memoryStore(spy.wrap(backend))).bucket('b') };
}

onEachBackend('with a writer running', ({ fresh, kind }) => {
  test('no snapshot has a commit without those before it', async () => {
    const { bucket, location } = await fresh();
    const writer = await (await testStore(location)).bucket('b');
    const NAMES = 5;
    let [count, stop] = [0, false];
    const writing = (async () => {
      for (; !stop; count++) {
        await writer.put(`n${count % NAMES}`, String(count));
        if (kind === 'jetstream') await writer.put(`standard${count}`, '', { kind: 'standard' });
      }
    })();
    const lasts = new Set<number>();
    try {
      while (lasts.size < 6) {
        const acknowledged = count - 1;
        const { texts, skipped } = await snap(bucket);
        const held = Object.entries(texts).flatMap(([name, text]) => (name.startsWith('n') ? [Number(text)] : []));
        const last = Math.max(-1, ...held);
        const expected = Array.from({ length: Math.min(NAMES, last + 1) }, (_, back) => last - back);
        expect([held.sort((a, b) => b - a), skipped]).toEqual([expected, []]);
        expect(last).toBeGreaterThanOrEqual(acknowledged);
        const standard = Object.keys(texts).length - held.length;
        if (kind === 'jetstream') expect([last, last + 1]).toContain(standard);
        lasts.add(last);
      }
    } finally {
      stop = true;
      await writing;
    }
  });
});

describe('a snapshot', () => {
  test('is blind to what is written, deleted and renamed at any point of its scans', async () => {
    for (let step = 0, fired = true; fired; step++) {
      const { bucket, spy, spied } = await twoProcesses();
      for (const name of ['a', 'b', 'c', 'd']) await bucket.put(name, 'old');
      let listed = 0;
      fired = false;
      spy.beforeListed = async () => {
        if (listed++ !== step) return;
        fired = true;
        for (const name of ['a', 'd', 'e']) await bucket.put(name, 'new');
        await bucket.delete('b');
        await bucket.rename('c', 'moved');
      };
      expect(await snap(spied)).toEqual({ texts: { a: 'old', b: 'old', c: 'old', d: 'old' }, skipped: [] });
      expect(listed).toBeGreaterThanOrEqual(8);
    }
  });

  test('of an earlier time has the names and metadata of that time', async () => {
    const { bucket } = await twoProcesses();
    const empty = await moment();
    for (const name of ['a', 'b', 'c']) await bucket.put(name, name, { metadata: { k: 'old' } });
    await bucket.delete('c');
    const first = await moment();
    await bucket.rename('a', 'moved');
    await bucket.put('b', 'new');
    await bucket.undelete('c');
    const second = await moment();
    await bucket.rename('moved', 'a');
    expect(await snap(bucket, { at: empty })).toEqual({ texts: {}, skipped: [] });
    expect(await snap(bucket, { at: first, where: { k: 'old' } })).toEqual({ texts: { a: 'a', b: 'b' }, skipped: [] });
    expect(await snap(bucket, { at: second })).toEqual({ texts: { moved: 'a', b: 'new', c: 'c' }, skipped: [] });
  });

  test('of an earlier time is the same after a sync, an undelete of the bucket, or a repair', async () => {
    const [store, target] = [await memoryStore(), await memoryStore()];
    const bucket = await store.createBucket('b', { keepDeleted: true });
    for (const name of ['a', 'b', 'deleted', 'renamed']) await bucket.put(name, 'old');
    await bucket.put('a', 'then');
    const at = await moment();
    await bucket.put('b', 'later');
    await bucket.delete('deleted');
    await bucket.rename('renamed', 'moved');
    const then = { texts: { a: 'then', b: 'old', deleted: 'old', renamed: 'old' }, skipped: [] };
    await store.sync(target);
    expect(await snap(await target.bucket('b'), { at })).toEqual(then);
    await store.deleteBucket('b');
    const back = await store.undeleteBucket('b');
    expect(await snap(back, { at })).toEqual(then);
    const { key, revision } = (await back.catalog.resolve('a')).version!;
    await store.context.backend.records.delete(key, revision);
    await store.repair();
    expect(await snap(back, { at })).toEqual(then);
  });

  test("has a dead writer's version if its head was written, and not otherwise", async () => {
    const { bucket, spy, spied } = await twoProcesses();
    await spied.put('a', 'old');
    for (const [writes, text] of [
      [1, 'old'],
      [2, 'new'],
    ] as const) {
      spy.dieAfter(writes);
      expect(await codeOf(spied.put('a', 'new'))).toBe('IO');
      expect(await snap(bucket)).toEqual({ texts: { a: text }, skipped: [] });
    }
  });

  test('leaves out what has lapsed', async () => {
    vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true, advanceTimeDelta: 1 });
    onTestFinished(() => void vi.useRealTimers());
    const bucket = await (await memoryStore()).createBucket('b', { ttl: 60_000 });
    await bucket.put('a', 'old');
    await bucket.snapshots.create('kept');
    vi.setSystemTime(Date.now() + 61_000);
    await bucket.put('b', 'new');
    expect((await snap(bucket)).texts).toEqual({ b: 'new' });
    expect(await textsOf(await bucket.snapshots.open('kept'))).toEqual({ a: 'old' });
  });

  test("says so when a writer's clock is so far ahead that its version does not count yet", async () => {
    const { bucket } = await twoProcesses();
    await bucket.put('a', 'old');
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 60_000);
    await bucket.put('a', 'new').finally(() => clock.mockRestore());
    expect(await snap(bucket)).toEqual({ texts: { a: 'old' }, skipped: ['a'] });
  });

  test('says which versions are no longer kept, and does not commit with one that is let go meanwhile', async () => {
    const { backend, bucket } = await twoProcesses();
    await bucket.put('a', 'old');
    const at = await moment();
    const transaction = await bucket.snapshots.begin('late', { create: true });
    await transaction.add();
    const [old] = await listVersions(backend.records, 'versions');
    await bucket.put('a', 'new');
    await setState(backend.records, old!, 'expired');
    expect(await codeOf(transaction.commit())).toBe('RETRY');
    expect(await snap(bucket, { at })).toEqual({ texts: {}, skipped: ['a'] });
  });
});

describe('beside another NATS client', () => {
  async function shared() {
    const { url } = await testServer();
    const [spy, peer, warnings] = [newSpy(), await nats2Peer(url), [] as string[]];
    onTestFinished(() => peer.close());
    await peer.create('b');
    const store = await testStore(url, { wrapBackend: spy.wrap, onWarning: ({ message }) => warnings.push(message) });
    return { spy, peer, warnings, bucket: await store.bucket('b') };
  }

  test('a standard object is taken into the pool once, outlasts its purge, and is restored as one', async () => {
    const { peer, bucket } = await shared();
    const bytes = seededBytes(700 * KiB);
    await peer.put('b', 'a', bytes, { description: 'theirs' });
    const reads = vi.spyOn(bucket.catalog.bucket.standard(), 'read');
    const first = await bucket.snapshots.create('first');
    expect((await bucket.snapshots.add('first')).token).toBe(first.token);
    expect((await bucket.snapshots.create('second')).token).toBe(first.token);
    expect(reads).toHaveBeenCalledTimes(1);
    const snapshot = await bucket.snapshots.open('second');
    expect(await collect(snapshot.diff())).toEqual([]);
    await peer.delete('b', 'a');
    expect((await bytesOf(snapshot, 'a')).equals(bytes)).toBe(true);
    await snapshot.restore();
    expect((await peer.get('b', 'a')).equals(bytes)).toBe(true);
    expect(await peer.list('b')).toMatchObject([{ description: 'theirs' }]);
  });

  test('its deletions, renames and updates of our objects count from when it made them', async () => {
    const { peer, bucket, warnings } = await shared();
    for (const name of ['deleted', 'replaced', 'renamed']) await bucket.put(name, name);
    await peer.update('b', 'renamed', { name: 'moved', description: 'theirs', headers: { A: ['1'] } });
    const at = await moment();
    await peer.delete('b', 'deleted');
    await peer.put('b', 'replaced', Buffer.from('standard'));
    await peer.put('b', 'later', Buffer.from('later'));
    expect((await snap(bucket)).texts).toEqual({ moved: 'renamed', replaced: 'standard', later: 'later' });
    expect(await (await bucket.snapshots.open(`s${taken - 1}`)).info('moved')).toMatchObject({ description: 'theirs' });
    expect(await snap(bucket, { at })).toEqual({
      texts: { deleted: 'deleted', moved: 'renamed', replaced: 'replaced' },
      skipped: ['later'],
    });
    expect(warnings).toEqual([expect.stringContaining('"b/later" was left out')]);
  });

  test('a standard object that is replaced before it is read moves the snapshot to a later time, or is reported', async () => {
    const { peer, spy, bucket } = await shared();
    await bucket.put('ours', '0');
    await peer.put('b', 'theirs', Buffer.from('0'));
    let [count, limit] = [0, 1];
    spy.beforeListed = async (key) => {
      if (!key.startsWith('versions/') || count >= limit) return;
      await peer.put('b', 'theirs', Buffer.from(String(++count)));
      if (count === 1) await bucket.put('ours', '1');
    };
    expect(await snap(bucket)).toEqual({ texts: { ours: '1', theirs: '1' }, skipped: [] });
    await peer.put('b', 'theirs', Buffer.from('never read'));
    limit = Number.POSITIVE_INFINITY;
    expect(await snap(bucket)).toEqual({ texts: { ours: '1' }, skipped: ['theirs'] });
  });
});
