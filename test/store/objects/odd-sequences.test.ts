import { createReadStream } from 'node:fs';
import { PassThrough } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Turns } from '../../../src/store/edits/turns.js';
import { sharedServer } from '../../compat/fixture.js';
import { codeOf, scratchDirectory } from '../../support/data.js';
import { bytesOf, textsOf } from '../../support/spied-store.js';
import { memoryStore, testStore } from '../../support/stores.js';

const inMemory = async () => (await memoryStore()).createBucket('b');

/** Moves the clock on, and returns a time between what came before and what comes after. */
function later(milliseconds = 1000) {
  if (!vi.isFakeTimers()) vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  vi.setSystemTime(Date.now() + milliseconds);
  return new Date(Date.now() - 1);
}

describe('extended objects', () => {
  test('a name that is renamed away again and again hands on only the history of each object', async () => {
    const bucket = await inMemory();
    const sizes = async (name: string) => (await bucket.versions(name)).map(({ size }) => size);
    for (const text of ['1', '22', '333']) {
      later();
      await bucket.put('upload', text);
      await bucket.rename('upload', text);
    }
    expect(await sizes('333')).toEqual([3, 3]);
    await bucket.rename('22', 'upload');
    await bucket.rename('upload', 'back');
    expect(await sizes('back')).toEqual([2, 2, 2, 2]);
  });

  test('a time chooses what the name stood for then, through renames over it and through links', async () => {
    const bucket = await inMemory();
    await bucket.put('upload', 'one');
    const beforeName = later();
    await bucket.rename('upload', 'live');
    await bucket.link('link', { name: 'live' });
    later();
    await bucket.put('upload', 'two');
    const at = later();
    await bucket.rename('upload', 'live', { overwrite: true });
    expect(String(await bytesOf(bucket, 'live', { at: beforeName }))).toBe('one');
    expect(String(await bytesOf(bucket, 'live', { at }))).toBe('one');
    expect(String(await bytesOf(bucket, 'link', { at }))).toBe('one');
  });

  test('what has expired neither comes back with a rename nor keeps a link from its name', async () => {
    const bucket = await (await memoryStore()).createBucket('b', { ttl: 60_000 });
    for (const name of ['a', 'link', 'moved']) await bucket.put(name, 'expired');
    later(61_000);
    await bucket.put('a', 'new');
    await bucket.rename('a', 'b');
    expect((await bucket.versions('b')).map(({ size }) => size)).toEqual([3, 3]);
    await bucket.link('link', { name: 'b' });
    await bucket.rename('link', 'moved');
    expect(await textsOf(bucket)).toEqual({ b: 'new', moved: 'new' });
  });

  test('a link cannot be renamed over its own target', async () => {
    const bucket = await inMemory();
    await bucket.put('a', 'one');
    await bucket.link('link', { name: 'a' });
    expect(await codeOf(bucket.rename('link', 'a', { overwrite: true }))).toBe('LINK_LOOP');
    expect(await textsOf(bucket)).toEqual({ a: 'one', link: 'one' });
  });

  test('an update stores only what has been checked, and cannot pass the limit in steps', async () => {
    const bucket = await inMemory();
    const long = 'x'.repeat(10_000);
    await bucket.put('a', 'one', { description: long, metadata: { k: 'v' } });
    expect(await codeOf(bucket.update('a', { metadata: { long } }))).toBe('LIMIT_EXCEEDED');
    await bucket.update('a', (info) => {
      Object.assign(info.metadata, { count: 1 });
      return {};
    });
    expect((await bucket.info('a')).metadata).toEqual({ k: 'v' });
  });

  test('arguments of the wrong shape are refused, and change nothing', async () => {
    const bucket = await inMemory();
    const { version } = await bucket.put('a', 'one');
    const transaction = await bucket.begin('a');
    const calls = [
      () => bucket.put('a', 'two', version as never),
      () => bucket.put('a', 'two', { creator: 7 as never }),
      () => bucket.put('a', 'two', { signal: new AbortController() as never }),
      () => bucket.put('a', 'two', { boundaries: 1 as never }),
      () => bucket.get('a', version as never),
      () => bucket.info('a', null as never),
      () => bucket.delete('a', version as never),
      () => bucket.take('a', { range: { offset: 1 } } as never),
      () => bucket.update('a', (async () => ({ description: 'late' })) as never),
      () => bucket.update('a', undefined as never),
      () => bucket.copy('a', 'b', 'other' as never),
      () => bucket.rename('a', 'b', { overwrite: 'no' as never }),
      () => bucket.link('b', 'a' as never),
      () => bucket.link('b', {} as never),
      () => bucket.convert('extended', 'a' as never),
      () => bucket.diff('a', new Date() as never, {}),
      () => bucket.begin('a', { from: new Date() as never }),
      () => bucket.edit('a', { truncate: 0, append: 'two' } as never),
      () =>
        bucket
          .list('prefix' as never)
          [Symbol.asyncIterator]()
          .next(),
      () => bucket.watch(true as never),
      () => transaction.append('two', null as never),
      () => transaction.writeChunks({} as never),
    ];
    for (const call of calls) expect(await codeOf(call()), String(call)).toBe('INVALID_ARGUMENT');
    expect([await textsOf(bucket), (await bucket.versions('a')).length]).toEqual([{ a: 'one' }, 1]);
  });
});

describe('edits', () => {
  test('a stream that fails before its turn fails the edit, not the process', async () => {
    const bucket = await inMemory();
    await bucket.put('a', 'one');
    const missing = createReadStream(`${await scratchDirectory()}/missing`);
    async function* untilItFailed() {
      while (!missing.closed) await setTimeout(1);
      yield 'two';
    }
    expect(await codeOf(bucket.edit('a', [{ append: untilItFailed() }, { append: missing }]))).toBe('ENOENT');
  });

  test("the transaction's signal stops a stalled source", async () => {
    const controller = new AbortController();
    const transaction = await (await inMemory()).begin('a', { from: 'nothing', signal: controller.signal });
    const appended = transaction.append(new PassThrough());
    controller.abort();
    expect(await codeOf(appended)).toBe('ABORTED');
    await transaction.abort();
  });

  test('a failure that nobody awaits is not swallowed', async () => {
    const listeners = process.rawListeners('unhandledRejection') as (() => void)[];
    process.removeAllListeners('unhandledRejection');
    onTestFinished(() => {
      for (const listener of listeners) process.on('unhandledRejection', listener);
    });
    const unhandled = new Promise((resolve) => process.once('unhandledRejection', resolve));
    void new Turns().take(() => Promise.reject('lost'));
    expect(await Promise.race([unhandled, setTimeout(1000)])).toBe('lost');
  });
});

describe('standard objects', () => {
  const shared = sharedServer();
  async function fresh() {
    const store = await testStore(shared.server.url);
    return { store, bucket: await store.createBucket(shared.newName(), { defaultKind: 'standard' }) };
  }

  test('a rename over a damaged object of the same digest keeps the good bytes', async () => {
    const { bucket } = await fresh();
    const { version } = await bucket.put('a', 'one');
    const { streams } = await shared.connection.jetstreamManager();
    await streams.purge(`OBJ_${bucket.name}`, { filter: `$O.${bucket.name}.C.${version}` });
    await bucket.put('good', 'one');
    await bucket.rename('good', 'a', { overwrite: true });
    expect(await textsOf(bucket)).toEqual({ a: 'one' });
  });

  test('a rename keeps a source whose metadata changed meanwhile', async () => {
    const { bucket } = await fresh();
    await Promise.all([bucket.put('a', 'one'), bucket.put('b', 'two')]);
    const standard = bucket.catalog.bucket.standard();
    const { put } = standard;
    standard.put = (...given) => bucket.update('a', { description: 'new' }).then(() => put(...given));
    expect(await codeOf(bucket.rename('a', 'b', { overwrite: true }))).toBe('CONFLICT');
    expect((await bucket.info('a')).description).toBe('new');
  });

  test('the handle of a deleted bucket cannot change its successor', async () => {
    const { store, bucket: stale } = await fresh();
    await store.deleteBucket(stale.name);
    const bucket = await store.createBucket(stale.name);
    await bucket.put('a', 'one', { kind: 'standard' });
    const calls = [stale.put('a', 'two'), stale.delete('a'), stale.rename('a', 'b'), stale.link('c', { name: 'a' })];
    expect(await Promise.all(calls.map(codeOf))).toEqual(calls.map(() => 'BUCKET_NOT_FOUND'));
    expect(await textsOf(bucket)).toEqual({ a: 'one' });
  });

  test('an undelete does not pass off an earlier extended version as the deleted object', async () => {
    const { bucket } = await fresh();
    await bucket.put('a', 'old', { kind: 'extended' });
    await bucket.put('a', 'new');
    await bucket.delete('a');
    expect(await codeOf(bucket.undelete('a'))).toBe('WRONG_KIND');
  });

  test('renaming a converted object ends the history of its old name', async () => {
    const { bucket } = await fresh();
    await bucket.put('a', 'one', { kind: 'extended' });
    await bucket.convert('standard');
    await bucket.rename('a', 'b');
    expect((await bucket.versions('a')).map(({ deleted }) => deleted)).toEqual([true, false]);
    expect(await textsOf(bucket)).toEqual({ b: 'one' });
  });

  test("one object with another client's digest does not stop the conversion of a bucket", async () => {
    const { bucket } = await fresh();
    await Promise.all([bucket.put('a', 'one'), bucket.put('b', 'two')]);
    const { heads } = bucket.catalog.space!;
    const head = (await heads.read('a'))!;
    await heads.write({ ...head.record, digest: 'MD5=abc' }, head);
    expect(await bucket.convert('extended')).toMatchObject({ converted: 1, failed: [{ code: 'UNSUPPORTED_FORMAT' }] });
  });

  test('converting does not lift a restriction to roles', async () => {
    const { bucket } = await fresh();
    await bucket.put('a', 'secret', { kind: 'extended', attributes: () => ({ 's3.roles': 'finance' }) });
    expect(await bucket.convert('standard')).toMatchObject({ converted: 0, failed: [{ code: 'WRONG_KIND' }] });
  });

  test('an extended object can be copied out of a mirror', async () => {
    const { store, bucket } = await fresh();
    await bucket.put('a', 'one', { kind: 'extended' });
    const name = shared.newName();
    const { streams } = await shared.connection.jetstreamManager();
    await streams.add({ name: `OBJ_${name}`, mirror: { name: `OBJ_${bucket.name}` } });
    const mirror = await store.bucket(name);
    await vi.waitFor(() => mirror.info('a'), 10_000);
    expect((await mirror.copy('a', 'b', { toBucket: bucket.name })).kind).toBe('extended');
    await bucket.edit('b', { copy: { bucket: name, name: 'a' } });
    expect(await textsOf(bucket)).toEqual({ a: 'one', b: 'oneone' });
  });

  test('the compat entry point refuses arguments of the wrong shape', async () => {
    const bucket = await shared.stores.open(shared.newName(), { create: true });
    const long = 'x'.repeat(10_000);
    await bucket.put('a', 'one', { description: long });
    const calls = [
      () => bucket.put('a', 'two', 'text' as never),
      () => bucket.putFile(7 as never),
      () => bucket.get('a', null as never),
      () => bucket.update('a', 'b' as never),
      () => bucket.link('b', undefined as never),
      () => bucket.list(null as never),
      () => bucket.sweep({ idle: null as never }),
      () => bucket.sweep(undefined as never),
      () => bucket.configure({ compression: 'none' as never }),
      () => bucket.configure({ placement: 'east' as never }),
      () => bucket.configure(null as never),
    ];
    for (const call of calls) expect(await codeOf(call()), String(call)).toBe('INVALID_ARGUMENT');
    expect(await codeOf(bucket.update('a', { metadata: { long } }))).toBe('LIMIT_EXCEEDED');
  });
});
