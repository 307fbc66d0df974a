import { describe, expect, test } from 'vitest';
import { deferred } from '../../src/base/async.js';
import type { Bucket } from '../../src/index.js';
import { walk } from '../../src/manifest/walk.js';
import { findLocation } from '../../src/pool/index/entries.js';
import { mergeRuns } from '../../src/pool/index/merger.js';
import { readChunks } from '../../src/pool/read-chunks.js';
import { WriteSession } from '../../src/pool/write-session.js';
import { intercepted } from '../support/damage.js';
import { codeOf, collect, MiB, seededBytes } from '../support/data.js';
import { after, BEFORE, type Moment, stall } from '../support/stalls.js';
import type { memoryStore } from '../support/stores.js';
import { content, half, scene } from './guards-scene.js';

describe('W2 indexes only packs that have survived', () => {
  test('not one that has been deleted', async () => {
    const { bucket, gc, stallPut, expectObjects } = await scene();
    const writer = await stallPut(BEFORE.anyPoolWrite, 'a');
    await gc();
    expect(await writer()).toBe('RETRY');
    await bucket.put('a', content);
    await expectObjects({ a: content });
  });

  test('not one that is condemned and still there', async () => {
    const { stallCollector, stallPut, expectObjects } = await scene();
    const writer = await stallPut(BEFORE.anyPoolWrite, 'a');
    const collector = await stallCollector(BEFORE.G7);
    expect([await writer(), await collector()]).toEqual(['RETRY', 'no error']);
    await expectObjects({});
  });

  test('and writes its run again if that alone was taken', async () => {
    const { backend, pool, stallPut, expectObjects } = await scene();
    const writer = await stallPut(BEFORE.anyPoolWrite, 'a');
    const [run] = await collect(backend.blobs.list('index'));
    await backend.blobs.delete('index', run!);
    await pool.records.update(() => ({ epoch: 'moved' }));
    expect(await writer()).toBe('no error');
    await expectObjects({ a: content });
  });
});

describe('W4 checks the versions that a write borrows from', () => {
  const borrowers: Record<string, (bucket: Bucket, version: string) => Promise<unknown>> = {
    clone: (bucket, version) => bucket.copy('a', 'new', { version }),
    edit: (bucket) => bucket.edit('a', { append: 'more' }, { overwrite: true }),
    rename: (bucket) => bucket.rename('a', 'new'),
    snapshot: (bucket) => bucket.snapshots.create('s'),
  };

  test.each(Object.entries(borrowers))('a %s whose source is collected commits nothing', async (_, borrow) => {
    const { backend, bucket, gc, expectObjects } = await scene();
    const { version } = await bucket.put('a', content);
    const writer = await stall(backend, BEFORE.W3, (client) => borrow(client.bucket, version));
    await bucket.delete('a');
    await gc();
    expect(await writer()).toBe('RETRY');
    await expectObjects({});
  });

  test('an edit that probes no chunk, and so has no other check, commits nothing', async () => {
    const { backend, bucket, gc, expectObjects } = await scene({});
    await bucket.put('a', Buffer.concat([content, Buffer.alloc(MiB)]));
    const edit = { append: 'more' };
    const writer = await stall(backend, BEFORE.W3, (client) => client.bucket.edit('a', edit, { overwrite: true }));
    await bucket.delete('a');
    await gc();
    expect(await writer()).toBe('RETRY');
    await expectObjects({});
  });

  test('an undelete whose version is collected commits nothing', async () => {
    const { backend, gc, expectObjects, leaveDeadChunks } = await scene();
    await leaveDeadChunks();
    const writer = await stall(backend, BEFORE.W3, (client) => client.bucket.undelete('dead'));
    await gc();
    expect(await writer()).toBe('OBJECT_NOT_FOUND');
    await expectObjects({});
  });
});

describe('W4 checks the chunks once the epoch has moved', () => {
  test("a writer whose probed chunks' only owner is deleted and collected twice is told to retry", async () => {
    const { bucket, gc, stallPut, expectObjects } = await scene();
    await bucket.put('owner', content);
    const writer = await stallPut(BEFORE.W3, 'a');
    await bucket.delete('owner');
    await gc();
    await gc();
    expect(await writer()).toBe('RETRY');
    await expectObjects({});
    await bucket.put('a', content);
    await expectObjects({ a: content });
  });

  test('a writer that the collector has not seen copies its chunks out of condemned packs', async () => {
    const { stallCollector, stallPut, expectObjects, leaveDeadChunks } = await scene();
    await leaveDeadChunks();
    const writer = await stallPut(BEFORE.W3, 'a');
    const collector = await stallCollector(BEFORE.G6);
    expect([await writer(), await collector()]).toEqual(['no error', 'no error']);
    await expectObjects({ a: content });
  });

  test('a long upload whose own published packs are collected is told to retry', async () => {
    const { bucket, pool, gc, expectObjects } = await scene({});
    const [paused, resumed] = [deferred<void>(), deferred<void>()];
    const bytes = seededBytes(5 * MiB);
    async function* source() {
      yield bytes;
      paused.resolve();
      await resumed.promise;
    }
    const writer = codeOf(bucket.put('a', source()));
    await paused.promise;
    await expect.poll(async () => (await pool.records.fresh()).runs.length, { timeout: 30_000 }).toBeGreaterThan(0);
    expect((await gc()).packs).toBeGreaterThan(0);
    resumed.resolve();
    expect(await writer).toBe('RETRY');
    await expectObjects({});
  });

  test('a probe takes a chunk that is only in a condemned pack for missing', async () => {
    const { bucket, stallCollector, expectObjects, leaveDeadChunks } = await scene();
    await leaveDeadChunks();
    const collector = await stallCollector(BEFORE.G6);
    expect((await bucket.put('a', content)).newBytes).toBeGreaterThan(content.length - 100);
    expect(await collector()).toBe('no error');
    await expectObjects({ a: content });
  });
});

test('G2 fences the head before it abandons a pending version, so that the old version stays current', async () => {
  const { bucket, gc, stallPut, expectObjects } = await scene();
  const old = seededBytes(5000, 'old');
  await bucket.put('a', old);
  const writer = await stallPut(BEFORE.W5, 'a');
  await gc();
  expect(await writer()).toBe('RETRY');
  await expectObjects({ a: old });
});

test("G4 waits for G3, so that a superseded collector removes no root from under its successor's listing", async () => {
  const { backend, bucket, stallCollector, expectObjects, leaveDeadChunks } = await scene();
  const first = seededBytes(100, 'listed first');
  await bucket.put('first', first);
  await leaveDeadChunks();
  const superseded = await stallCollector(BEFORE.G2);
  // The successor has judged the chunks dead, and a put then finds them in the index before they are condemned.
  const isG3 = after(BEFORE.anyPoolWrite, BEFORE.anyPoolWrite);
  let g3: Promise<unknown> | undefined;
  const { records } = backend;
  const write: typeof records.write = async (...args) => {
    if (isG3('records.write', args)) g3 ??= bucket.put('source', content);
    await g3;
    return records.write(...args);
  };
  const inG5: Moment = (call, [prefix]) => !!g3 && call === 'records.next' && prefix === 'versions';
  const successor = await stall({ ...backend, records: { ...records, write } }, inG5, ({ store }) =>
    store.gc({ grace: 0 }),
  );
  await bucket.copy('source', 'clone');
  await bucket.delete('source');
  expect([await superseded(), await successor()]).toEqual(['CONFLICT', 'no error']);
  await expectObjects({ clone: content, first });
});

test('G6 is refused to a superseded collector, whose copies its successor has deleted', async () => {
  const { bucket, gc, stallCollector, expectObjects, leaveDeadChunks } = await scene();
  await leaveDeadChunks();
  await bucket.put('a', half);
  const superseded = await stallCollector(BEFORE.G6);
  expect((await gc()).copiedBytes).toBeGreaterThan(0);
  const code = await superseded();
  await expectObjects({ a: half });
  expect(code).toBe('CONFLICT');
});

test('W6 acknowledges only a committed version, and takes back the head of one that was given up', async () => {
  const { gc, stallPut, expectObjects } = await scene();
  const writer = await stallPut(BEFORE.W5, 'new');
  await gc();
  expect(await writer()).toBe('RETRY');
  await expectObjects({});
});

test('a writer that dies between W5 and W6 has committed', async () => {
  const { gc, stallPut, expectObjects } = await scene();
  await stallPut(
    after(BEFORE.W5, () => true),
    'a',
  );
  await gc();
  await expectObjects({ a: content });
});

test('a put that finds its manifest nodes in the index still sends the chunks below them', async () => {
  const [source, target] = [await scene(), await scene()];
  await source.bucket.put('a', content);
  const nodes: { fingerprint: Buffer }[] = [];
  const { root } = (await source.bucket.catalog.resolve('a')).item!.content!;
  await walk(source.pool, root, { enter: (node) => nodes.push(node) > 0, chunks() {} });
  const session = await WriteSession.begin(target.pool);
  await session.store(
    'node',
    (await readChunks(source.pool, nodes)).map(({ item, bytes }) => ({ ...item, bytes: bytes! })),
  );
  await session.flush();
  await target.bucket.put('a', content);
  await target.expectObjects({ a: content });
});

describe('a merge of the index', () => {
  const mergeAll = async ({ store }: { store: Awaited<ReturnType<typeof memoryStore>> }) => {
    const pool = await store.context.pool();
    const record = await pool.records.fresh();
    if (!(await mergeRuns(pool, record, record.runs))) throw { code: 'not published' };
  };

  test('is not published once its inputs have been merged by another', async () => {
    const { backend, store, bucket, pool, expectObjects } = await scene();
    await bucket.put('a', half);
    await bucket.put('b', content);
    const merger = await stall(backend, BEFORE.anyPoolWrite, mergeAll);
    await mergeAll({ store });
    expect([await merger(), (await pool.records.fresh()).runs.length]).toEqual(['not published', 1]);
    await expectObjects({ a: half, b: content });
  });

  test('is not published once the epoch has moved, since its run has been deleted as a stray', async () => {
    const { backend, bucket, gc, expectObjects } = await scene();
    await bucket.put('a', half);
    await bucket.put('b', content);
    const merger = await stall(backend, BEFORE.anyPoolWrite, mergeAll);
    await gc();
    expect(await collect(backend.blobs.list('index'))).toHaveLength(2);
    expect(await merger()).toBe('not published');
    await expectObjects({ a: half, b: content });
  });

  test('keeps every location of a chunk', async () => {
    const { store, bucket, pool, stallPut } = await scene();
    const writer = await stallPut(BEFORE.anyPoolWrite, 'a');
    await bucket.put('b', content);
    await writer();
    await mergeAll({ store });
    const [entries] = await collect(pool.runs.scan((await pool.records.fresh()).runs));
    const packs = new Set<string>();
    findLocation(entries!, entries!.subarray(0, 32), 1, ({ pack }) => !packs.add(pack));
    expect(packs.size).toBe(2);
  });

  test('between G3 and G6 brings no condemned pack back', async () => {
    const { store, bucket, stallCollector, expectObjects, leaveDeadChunks } = await scene();
    await leaveDeadChunks();
    const collector = await stallCollector(BEFORE.G6);
    await bucket.put('a', half);
    await mergeAll({ store });
    expect(await collector()).toBe('no error');
    await expectObjects({ a: half });
  });
});

const afterG1 = (next: Moment) => after(BEFORE.anyPoolWrite, next);

describe('repair is a collector', () => {
  test('it supersedes one that is at work, and is superseded in its turn', async () => {
    const { backend, store, bucket, gc, stallCollector, expectObjects, leaveDeadChunks } = await scene();
    await leaveDeadChunks();
    await bucket.put('a', half);
    const collector = await stallCollector(BEFORE.G6);
    const repairer = await stall(
      backend,
      afterG1(() => true),
      (client) => client.store.repair(),
    );
    expect(await collector()).toBe('CONFLICT');
    await gc();
    expect(await repairer()).toBe('CONFLICT');
    await store.repair();
    await expectObjects({ a: half });
  });

  test('once superseded, it does not take the lists that its successor has cleared for damage', async () => {
    const { backend, gc, stallCollector, expectObjects, leaveDeadChunks } = await scene();
    await leaveDeadChunks();
    // The list comes to be just before the repair's G1, so that the repair has not read it.
    let condemning: Promise<unknown> | undefined;
    const overtaken = intercepted(backend, (call, args) => {
      if (BEFORE.anyPoolWrite(call, args)) condemning ??= stallCollector(BEFORE.G6);
      return condemning;
    });
    const repairer = await stall(
      overtaken,
      afterG1((call) => call === 'blobs.get'),
      (client) => client.store.repair(),
    );
    await gc();
    expect(await repairer()).toBe('CONFLICT');
    await expectObjects({});
  });

  test.each(['is there', 'is lost'])(
    'it indexes no pack that a stalled one will delete, if the pool record %s',
    async (state) => {
      const { backend, store, bucket, stallCollector, expectObjects, leaveDeadChunks } = await scene();
      await leaveDeadChunks();
      const collector = await stallCollector(BEFORE.G7);
      if (state === 'is lost')
        await backend.records.delete('store/pool', (await backend.records.read('store/pool'))!.revision);
      await store.repair();
      await bucket.put('a', content);
      expect(await collector()).toBe('CONFLICT');
      await expectObjects({ a: content });
    },
  );
});

describe('G2 goes by the nuid', () => {
  test('a version whose head another client renamed stays', async () => {
    const { bucket, gc, expectObjects } = await scene();
    await bucket.put('a', content);
    const { heads } = bucket.catalog.space!;
    const head = (await heads.read('a'))!;
    await heads.write({ ...head.record, name: 'renamed', headers: undefined }, undefined);
    await heads.write({ ...head.record, deleted: true }, head);
    await gc();
    await expectObjects({ renamed: content });
  });

  test('a version that another client replaced with a link is reported and kept', async () => {
    const { bucket, gc } = await scene();
    const { version } = await bucket.put('a', content);
    const { heads } = bucket.catalog.space!;
    const head = (await heads.read('a'))!;
    await heads.write({ ...head.record, nuid: '', options: { link: { bucket: 'b', name: 'other' } } }, head);
    expect((await gc()).warnings).toEqual([expect.stringContaining('"b/a"')]);
    expect(content.equals(await (await bucket.get('a', { version })).bytes())).toBe(true);
  });
});
