import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { scan } from '../../src/backup/scan.js';
import { openSource } from '../../src/backup/source.js';
import {
  backup,
  type FileProgress,
  getBackupFile,
  listBackup,
  type ObjectReader,
  previewBackup,
  restore,
} from '../../src/index.js';
import { flipped, intercepted, packsOf, replacePack, storedBytes } from '../support/damage.js';
import { codeOf, collect, KiB, MiB, seededBytes } from '../support/data.js';
import { memoryBackend } from '../support/memory-backend.js';
import { testStore } from '../support/stores.js';
import { tarOf } from '../support/tar.js';
import { folder, inMemory, inventory, settle, unprivileged, write } from './trees.js';

const pathsOf = async (reader: ObjectReader) => (await collect(listBackup(reader, 'tree'))).map(({ path }) => path);
const manyFiles = (count: number, size: number) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`d${n % 7}/f${n}`, seededBytes(size, n)]));

/** Calls `act` once, when the first bytes have been read. */
function onFirstRead(act: () => void) {
  let done = false;
  return ({ bytes }: FileProgress) => {
    if (!done && bytes > 0) act();
    done ||= bytes > 0;
  };
}

test('unchanged files are not read, unless that is forced', async () => {
  const { store, bucket } = await inMemory();
  const source = folder(manyFiles(500, 300));
  await settle();
  const first = await backup(bucket, 'tree', source);
  expect(first).toMatchObject({ files: { new: 500 }, readFiles: 500, readBytes: 150_000, size: 150_000 });
  const before = await storedBytes(store);
  const unchanged = { files: { new: 0, changed: 0, unchanged: 500 }, token: first.token, newBytes: 0 };
  expect(await backup(bucket, 'tree', source)).toMatchObject({ ...unchanged, readFiles: 0 });
  expect((await storedBytes(store)) - before).toBeLessThan(4 * KiB);
  expect(await backup(bucket, 'tree', source, { forceRead: true })).toMatchObject({ ...unchanged, readFiles: 500 });
});

test('a change that keeps the size and the modification time is seen', async () => {
  const { bucket } = await inMemory();
  const source = folder();
  for (const text of ['old', 'new']) {
    write(source, { file: text });
    fs.utimesSync(join(source, 'file'), 1000, 1000);
    await settle();
    await backup(bucket, 'tree', source);
  }
  expect(await (await getBackupFile(bucket, 'tree', 'file')).text()).toBe('new');
});

test('of files that are written anew with the same size, those that differ in one byte of any piece are stored', async () => {
  const { bucket } = await inMemory();
  const pieces = Buffer.concat([Buffer.alloc(40 * KiB), tarOf([{ name: 'x', bytes: seededBytes(200 * KiB) }])]);
  const offsets = [0, 40 * KiB - 1, 40 * KiB + 1, 50 * KiB, 239 * KiB, pieces.length - 1];
  const source = folder({ same: pieces, ...Object.fromEntries(offsets.map((at) => [at, pieces])) });
  await backup(bucket, 'tree', source);
  write(source, { same: pieces, ...Object.fromEntries(offsets.map((at) => [at, flipped(pieces, at)])) });
  expect((await backup(bucket, 'tree', source)).readFiles).toBe(offsets.length + 1);
  const target = folder();
  await restore(bucket, 'tree', target);
  expect(inventory(target)).toEqual(inventory(source));
});

test('a file written in the tick in which the last backup began is read once more', async () => {
  const { bucket } = await inMemory();
  const source = folder({ file: 'text' });
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Math.ceil(fs.statSync(join(source, 'file')).ctimeMs) + 1);
  await backup(bucket, 'tree', source).finally(() => clock.mockRestore());
  await settle();
  expect(await backup(bucket, 'tree', source)).toMatchObject({ readFiles: 1, files: { unchanged: 1 } });
  expect(await backup(bucket, 'tree', source)).toMatchObject({ readFiles: 0 });
});

test('one changed file before many unchanged ones keeps its place', async () => {
  const { bucket } = await inMemory();
  const source = folder({ a: 'old' });
  for (let n = 0; n < 9000; n++) fs.writeFileSync(join(source, `f${n}`), '');
  expect((await backup(bucket, 'tree', source)).files.new).toBe(9001);
  expect(await pathsOf(bucket)).toEqual(fs.readdirSync(source).sort());
});

test('a file with several names is read once', async () => {
  const { bucket } = await inMemory();
  const source = folder({ a: seededBytes(KiB) });
  fs.linkSync(join(source, 'a'), join(source, 'b'));
  expect(await backup(bucket, 'tree', source)).toMatchObject({ files: { new: 2 }, readFiles: 1 });
});

test('small files share packs and requests', async () => {
  const calls: string[] = [];
  const { store, bucket } = await inMemory(
    {},
    intercepted(memoryBackend(), (call) => calls.push(call)),
  );
  const source = folder(manyFiles(1000, 1000));
  calls.length = 0;
  await backup(bucket, 'tree', source);
  await restore(bucket, 'tree', folder());
  expect(calls.length).toBeLessThan(100);
  expect((await packsOf(store)).length).toBeLessThan(5);
});

test('files whose chunks a repair dropped are read again, and only those', async () => {
  const { store, bucket } = await inMemory();
  const source = folder({ ...manyFiles(40, 50 * KiB), large: seededBytes(3 * MiB, 'large') });
  await settle();
  await backup(bucket, 'tree', source);
  const packs = (await packsOf(store)).filter(({ bytes }) => bytes.length > 500 * KiB);
  for (const { id, bytes } of packs) await replacePack(store, id, flipped(bytes, bytes.length >> 2));
  await store.repair();
  const healing = await backup(bucket, 'tree', source);
  expect(healing).toMatchObject({ readFiles: 2, files: { unchanged: 41 } });
  expect((await backup(bucket, 'tree', source)).readFiles).toBe(0);
  const target = folder();
  await restore((await inMemory({}, store.context.backend)).bucket, 'tree', target);
  expect(inventory(target)).toEqual(inventory(source));
});

test('a backup after one whose tree is lost is whole, even without a repair', async () => {
  const { store, bucket, backend } = await inMemory();
  const source = folder(manyFiles(300, 100));
  await settle();
  await backup(bucket, 'tree', source);
  for (const { id } of await packsOf(store)) await replacePack(store, id);
  expect((await backup((await inMemory({}, backend)).bucket, 'tree', source)).readFiles).toBe(300);
  const target = folder();
  await restore((await inMemory({}, backend)).bucket, 'tree', target);
  expect(inventory(target)).toEqual(inventory(source));
});

test.each(['left alone', 'touched'])(
  'nothing is committed if the copy of a file %s is collected meanwhile',
  async (how) => {
    let step: (() => Promise<unknown>) | undefined;
    const shared = memoryBackend();
    const stepping = intercepted(shared, (call) => {
      const act = call === 'records.write' ? step : undefined;
      if (act) step = undefined;
      return act?.();
    });
    const [{ bucket }, other] = [await inMemory({}, stepping), await inMemory({}, shared)];
    const source = folder({ file: seededBytes(100 * KiB) });
    await settle();
    await backup(bucket, 'tree', source);
    if (how === 'touched') fs.utimesSync(join(source, 'file'), 1000, 1000);
    step = async () => {
      await other.bucket.delete('tree');
      await other.store.gc({ grace: 0 });
    };
    expect(await codeOf(backup(bucket, 'tree', source))).toBe('RETRY');
    expect(await backup(bucket, 'tree', source)).toMatchObject({ readFiles: 1, newBytes: 100 * KiB });
  },
);

test('what cannot be read is named, and the rest is committed', async () => {
  const { bucket } = await inMemory();
  const source = folder({ 'closed/inner': 'x', fine: 'fine', secret: 'secret' });
  fs.chmodSync(join(source, 'secret'), 0);
  fs.chmodSync(join(source, 'closed'), 0);
  const { problems } = await unprivileged([source], () => backup(bucket, 'tree', source));
  expect(problems.map(({ message }) => message)).toEqual([
    'Cannot list "closed": permission denied.',
    'Cannot read "secret": permission denied.',
  ]);
  expect(await pathsOf(bucket)).toEqual(['closed', 'fine']);
});

test('files that vanish, change, or turn into a FIFO or a link during the backup are named', async () => {
  const { bucket } = await inMemory();
  const source = folder({ a: seededBytes(2 * MiB), fifo: 'x', gone: 'x', link: 'x', rewritten: 'old', z: 'z' });
  const onProgress = onFirstRead(() => {
    fs.appendFileSync(join(source, 'a'), 'more');
    for (const name of ['fifo', 'gone', 'link']) fs.rmSync(join(source, name));
    execFileSync('mkfifo', [join(source, 'fifo')]);
    fs.symlinkSync('z', join(source, 'link'));
    write(source, { rewritten: 'longer now' });
  });
  const { problems } = await backup(bucket, 'tree', source, { onProgress });
  expect(problems.map(({ path }) => path)).toEqual(['a', 'fifo', 'gone', 'link']);
  expect(problems[0]).toMatchObject({ code: 'CONFLICT', message: expect.stringContaining('changed while') });
  expect(await collect(listBackup(bucket, 'tree'))).toMatchObject([
    { path: 'a', size: 2 * MiB, inconsistent: true },
    { path: 'rewritten', size: 10, inconsistent: false },
    { path: 'z' },
  ]);
  expect(await (await getBackupFile(bucket, 'tree', 'rewritten')).text()).toBe('longer now');
  await backup(bucket, 'tree', source);
  expect((await getBackupFile(bucket, 'tree', 'a')).info).toMatchObject({ size: 2 * MiB + 4, inconsistent: false });
});

test('a file is not read through a link that has taken the place of its directory', async () => {
  const { bucket } = await inMemory();
  const source = folder({ a: seededBytes(2 * MiB), 'd/large': seededBytes(MiB), 'd/small': 'mine' });
  const outside = folder({ large: 'not mine', small: 'not mine' });
  const onProgress = onFirstRead(() => {
    fs.rmSync(join(source, 'd'), { recursive: true });
    fs.symlinkSync(outside, join(source, 'd'));
  });
  const { problems } = await backup(bucket, 'tree', source, { onProgress });
  expect(problems.map(({ path, code }) => `${path} ${code}`)).toEqual(['d/large CONFLICT', 'd/small CONFLICT']);
  expect(await pathsOf(bucket)).toEqual(['a', 'd']);
});

test('small files do not wait to be read until a large one after them has been', async () => {
  const { bucket } = await inMemory();
  const source = folder({ a: 'short-lived', z: Buffer.alloc(64 * MiB, 'z') });
  const onProgress = ({ bytes }: FileProgress) => bytes > 60 * MiB && fs.rmSync(join(source, 'a'), { force: true });
  expect((await backup(bucket, 'tree', source, { onProgress })).problems).toEqual([]);
  expect(await (await getBackupFile(bucket, 'tree', 'a')).text()).toBe('short-lived');
});

test('FIFOs and sockets are skipped and reported', async () => {
  const { bucket } = await inMemory();
  const source = folder({ file: 'x' });
  execFileSync('mkfifo', [join(source, 'pipe')]);
  const server = createServer().listen(join(source, 'socket'));
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const { skipped, problems } = await backup(bucket, 'tree', source);
  expect(skipped).toEqual([
    { path: 'pipe', reason: 'fifo' },
    { path: 'socket', reason: 'socket' },
  ]);
  expect([problems, await pathsOf(bucket)]).toEqual([[], ['file']]);
});

test('a directory on another file system is kept empty, if that is asked for', async () => {
  const { store } = await inMemory();
  const top = folder({ file: 'x', 'mount/inner': 'x' });
  async function keys(oneFileSystem: boolean) {
    const source = openSource(store.context, top, { oneFileSystem });
    // Mounting takes privileges, so the top is moved to another device instead.
    source.stats.dev++;
    return (await collect(scan(source, { problems: [], skipped: [] }))).flat().map(({ key }) => key);
  }
  expect(await keys(true)).toEqual(['', 'file', 'mount']);
  expect(await keys(false)).toEqual(['', 'file', 'mount', 'mount\0inner']);
});

test('a path that is too long for the system is named', async () => {
  const { bucket } = await inMemory();
  const source = folder({ near: 'x' });
  onTestFinished(() => void execFileSync('rm', ['-rf', join(source, 'n'.repeat(200))]));
  execFileSync('mkdir', ['-p', `${'n'.repeat(200)}/`.repeat(25)], { cwd: source });
  expect(await backup(bucket, 'tree', source)).toMatchObject({
    files: { new: 1 },
    problems: [{ code: 'LIMIT_EXCEEDED' }],
  });
});

test('the store and its cache are left out, by whatever path they were opened', async () => {
  const source = folder({ file: 'x', 'var/cache/page': 'x' });
  const alias = join(folder(), 'alias');
  fs.symlinkSync(source, alias);
  const store = await testStore(join(alias, 'var/store'), { cache: join(alias, 'var/cache') });
  const bucket = await store.createBucket('b');
  expect((await backup(bucket, 'tree', source)).skipped).toEqual([
    { path: 'var/cache', reason: 'store' },
    { path: 'var/store', reason: 'store' },
  ]);
  expect(await pathsOf(bucket)).toEqual(['file', 'var']);
  expect(await codeOf(backup(bucket, 'tree', join(source, 'var/store')))).toBe('INVALID_ARGUMENT');
});

test('a missing source, a failed condition, an abort and a failing store commit nothing', async () => {
  let failing = false;
  const backend = intercepted(memoryBackend(), (call) => {
    if (failing && call === 'blobs.put') throw Object.assign(new Error('broken'), { code: 'STORE_FULL' });
  });
  const { bucket } = await inMemory({}, backend);
  const source = folder({ file: seededBytes(20 * MiB) });
  const stop = new AbortController();
  const aborting = { signal: stop.signal, onProgress: onFirstRead(() => stop.abort()) };
  expect(await codeOf(backup(bucket, 'tree', join(source, 'missing')))).toBe('FILE_NOT_FOUND');
  expect(await codeOf(backup(bucket, 'tree', join(source, 'file')))).toBe('INVALID_ARGUMENT');
  expect(await codeOf(backup(bucket, 'tree', source, { ifVersion: 'other' }))).toBe('CONFLICT');
  expect(await codeOf(backup(bucket, 'tree', source, aborting))).toBe('ABORTED');
  failing = true;
  expect(await codeOf(backup(bucket, 'tree', source))).toBe('STORE_FULL');
  expect(await collect(bucket.list())).toEqual([]);
});

test('progress has totals long before the end', async () => {
  const { bucket } = await inMemory();
  const seen: FileProgress[] = [];
  await backup(bucket, 'tree', folder(manyFiles(1000, 10)), { onProgress: (progress) => seen.push(progress) });
  expect(seen.find(({ files }) => files >= 500)).toMatchObject({ total: 10_000, totalFiles: 1000 });
  expect(seen.at(-1)).toEqual({ bytes: 10_000, total: 10_000, files: 1000, totalFiles: 1000 });
});

test('a dry run foretells the backup and writes nothing', async () => {
  const { store, bucket } = await inMemory();
  const source = folder({ same: 'same', other: 'old', 'd/empty': '' });
  await settle();
  expect(await previewBackup(store, 'absent', 'tree', source)).toMatchObject({ files: { new: 3 }, readBytes: 7 });
  await backup(bucket, 'tree', source);
  write(source, { other: 'longer', added: 'x' });
  const before = await storedBytes(store);
  const preview = await previewBackup(store, 'b', 'tree', source);
  expect(await storedBytes(store)).toBe(before);
  expect(preview).toMatchObject({ files: { new: 1, changed: 1, unchanged: 2 }, readFiles: 2 });
  expect(await backup(bucket, 'tree', source)).toMatchObject(preview);
});

test('small files that change or vanish between the scan and the read are taken as they are then', async () => {
  const warnings: string[] = [];
  const { bucket } = await inMemory({ onWarning: ({ message }) => warnings.push(message) });
  const [source, target] = [folder({ a: 'short', b: 'gone', c: 'same', z: seededBytes(MiB) }), folder()];
  const onProgress = () => {
    if (!fs.existsSync(join(source, 'b'))) return;
    fs.rmSync(join(source, 'b'));
    fs.appendFileSync(join(source, 'a'), ' and longer');
  };
  const result = await backup(bucket, 'tree', source, { onProgress });
  expect(result).toMatchObject({ files: { new: 3 }, readFiles: 3, incomplete: 1, problems: [{ path: 'b' }] });
  await restore(bucket, 'tree', target, { include: ['?', '/typo/'] });
  expect(inventory(target).slice(1)).toEqual(inventory(source).slice(1));
  expect(warnings).toEqual([
    expect.stringContaining('incomplete'),
    expect.stringContaining('"/typo/" matches nothing'),
  ]);
  expect(await backup(bucket, 'tree', source)).not.toHaveProperty('incomplete');
});

test('the bytes of tiny files count as new', async () => {
  const { bucket } = await inMemory();
  expect(await backup(bucket, 'tree', folder({ a: 'four', b: 'two' }))).toMatchObject({ newBytes: 7, reusedBytes: 0 });
});

test('a dry run fails as the backup would, and a wrong call commits nothing', async () => {
  const { store, bucket } = await inMemory();
  const source = folder({ a: 'a' });
  await backup(bucket, 'tree', source);
  expect(await codeOf(previewBackup(store, 'b', 'tree', source, { ifAbsent: true }))).toBe('CONFLICT');
  expect(await codeOf(backup(bucket, 'tree', source, { dryRun: true } as never))).toBe('INVALID_ARGUMENT');
  expect(await codeOf(backup(store as never, 'tree', source))).toBe('INVALID_ARGUMENT');
  expect(await codeOf(previewBackup(bucket as never, 'tree', source, ''))).toBe('INVALID_ARGUMENT');
  expect(await collect(await bucket.versions('tree'))).toHaveLength(1);
});
