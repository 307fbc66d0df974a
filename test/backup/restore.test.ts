import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { type Attributes, EMPTY_MANIFEST, encodeAttributes } from '../../src/backup/entry.js';
import { type Bucket, backup, restore } from '../../src/index.js';
import { treeBuilder } from '../../src/manifest/tree.js';
import { withSession } from '../../src/store/objects/ingest.js';
import { contentOfRoot } from '../../src/store/objects/item.js';
import { flipped, packsOf, replacePack } from '../support/damage.js';
import { codeOf, KiB, MiB, seededBytes, seededText } from '../support/data.js';
import { newSpy } from '../support/spied-store.js';
import { spoilReleasedBlocks } from '../support/stores.js';
import { folder, inMemory, inventory, isRoot, namesIn, unprivileged, write } from './trees.js';

const FILES = { 'docs/a.txt': 'a', 'docs/old/b.md': 'b', 'src/a.txt': 'c', 'src/docs': 'd', top: 'e' };

test.each([
  [{ include: ['docs/'] }, ['docs', 'docs/a.txt', 'docs/old', 'docs/old/b.md']],
  [{ include: ['*.txt'] }, ['docs', 'docs/a.txt', 'src', 'src/a.txt']],
  [{ include: ['docs/old/b.md', './top'] }, ['docs', 'docs/old', 'docs/old/b.md', 'top']],
  [{ include: ['/docs'], exclude: ['old'] }, ['docs', 'docs/a.txt']],
  [{ include: ['docs/', '!*.md'] }, ['docs', 'docs/a.txt', 'docs/old']],
  [{ include: ['*', '!docs', '*.md'] }, ['docs', 'docs/old', 'docs/old/b.md', 'src', 'src/a.txt', 'top']],
  [{ exclude: ['docs'] }, ['src', 'src/a.txt', 'top']],
])('the selection %j restores %j', async (selection, names) => {
  const { bucket } = await inMemory();
  const [source, target] = [folder(FILES), folder()];
  await backup(bucket, 'tree', source);
  await restore(bucket, 'tree', target, selection);
  expect(namesIn(target)).toEqual(names);
  expect(inventory(source)).toEqual(expect.arrayContaining(inventory(target)));
});

test('what cannot be restored at all is refused before the target is made', async () => {
  const { bucket } = await inMemory();
  const place = folder({ file: 'x' });
  await backup(bucket, 'tree', folder(FILES));
  await bucket.put('object', 'bytes');
  expect(await codeOf(restore(bucket, 'tree', join(place, 'new'), { include: ['nothing'] }))).toBe('FILE_NOT_FOUND');
  expect(await codeOf(restore(bucket, 'tree', join(place, 'new'), { include: [] }))).toBe('INVALID_ARGUMENT');
  expect(await codeOf(restore(bucket, 'object', join(place, 'new')))).toBe('WRONG_KIND');
  expect(await codeOf(restore(bucket, 'absent', join(place, 'new')))).toBe('OBJECT_NOT_FOUND');
  expect(await codeOf(restore(bucket, 'tree', join(place, 'file')))).toBe('INVALID_ARGUMENT');
  expect(namesIn(place)).toEqual(['file']);
});

test('any names of a hard-linked file can be restored without the first', async () => {
  const { bucket } = await inMemory();
  const [source, target] = [folder({ a: seededBytes(KiB) }), folder()];
  for (const name of ['b', 'c']) fs.linkSync(join(source, 'a'), join(source, name));
  await backup(bucket, 'tree', source);
  await restore(bucket, 'tree', target, { exclude: ['a'] });
  expect(fs.readFileSync(join(target, 'c'))).toEqual(seededBytes(KiB));
  expect(fs.statSync(join(target, 'b')).nlink).toBe(2);
  await restore(bucket, 'tree', target);
  expect(inventory(target)).toEqual(inventory(source));
});

test('onto an existing tree only missing chunks are fetched, and silent changes are found', async () => {
  const { bucket, backend } = await inMemory();
  const large = seededBytes(8 * MiB);
  const [source, target] = [folder({ large, mode: seededBytes(2 * MiB, 1), same: seededBytes(2 * MiB, 2) }), folder()];
  await backup(bucket, 'tree', source);
  await restore(bucket, 'tree', target);
  write(target, { large: flipped(large), extra: 'stays' });
  execFileSync('touch', ['-r', join(source, 'large'), join(target, 'large')]);
  fs.chmodSync(join(target, 'mode'), 0o400);
  const spy = newSpy();
  const result = await restore((await inMemory({}, spy.wrap(backend))).bucket, 'tree', target);
  expect(result.files).toEqual({ restored: 2, unchanged: 1 });
  expect(spy.fetched).toBeLessThan(1.2 * MiB);
  expect(inventory(target).filter((line) => !line.startsWith('/extra'))).toEqual(inventory(source));
  expect(namesIn(target)).toContain('extra');
});

test('links and FIFOs that are in the target are replaced, not followed', async () => {
  const { bucket } = await inMemory();
  const source = folder({
    'directory/file': 'new',
    dangling: 'new',
    fifo: 'new',
    hard: 'new',
    soft: 'new',
    twin: 'old',
  });
  const [outside, target] = [folder({ file: 'old', hard: 'old', twin: 'old' }), folder()];
  fs.chmodSync(join(source, 'twin'), 0o777);
  await backup(bucket, 'tree', source);
  fs.symlinkSync(outside, join(target, 'directory'));
  fs.symlinkSync(join(outside, 'absent'), join(target, 'dangling'));
  fs.symlinkSync(join(outside, 'file'), join(target, 'soft'));
  for (const name of ['hard', 'twin']) fs.linkSync(join(outside, name), join(target, name));
  execFileSync('mkfifo', [join(target, 'fifo')]);
  const before = inventory(outside);
  expect((await restore(bucket, 'tree', target)).problems).toEqual([]);
  expect(inventory(outside)).toEqual(before);
  expect(inventory(target)).toEqual(inventory(source));
});

async function commitTree(bucket: Bucket, entries: [key: string, Partial<Attributes>][]) {
  const identity = { ctime: 0n, inode: 1n, links: 1, device: 0, inconsistent: false };
  await withSession(bucket.catalog.bucket, async (session) => {
    const builder = treeBuilder(session);
    for (const [key, { type = 'file', target }] of entries) {
      const attributes = { type, target, mode: 0o755, uid: 0, gid: 0, mtime: 0n };
      const meta = encodeAttributes({ ...attributes, identity: type === 'file' ? identity : undefined });
      builder.addName({ key: Buffer.from(key), meta, root: EMPTY_MANIFEST, length: 0 });
    }
    const content = contentOfRoot(builder.finish());
    await session.flush();
    await bucket.catalog.commit('tree', () => ({ change: 'backup', content, meta: {} }), { session });
  });
}

test('names in a damaged tree that lead out of the target are refused', async () => {
  const { bucket } = await inMemory();
  const place = folder({ 'outside/': '' });
  await commitTree(bucket, [
    ['', { type: 'directory' }],
    ['..', { type: 'directory' }],
    ['..\0escaped', {}],
    ['../escaped', {}],
    [`${place}/escaped`, {}],
    ['fine', {}],
    ['link', { type: 'symlink', target: join(place, 'outside') }],
    ['link\0escaped', {}],
    ['link/escaped', {}],
  ]);
  const { problems } = await restore(bucket, 'tree', join(place, 'target'));
  expect(problems.map(({ code }) => code)).toEqual(Array(6).fill('DAMAGED'));
  expect(namesIn(place)).toEqual(['outside', 'target', 'target/fine', 'target/link']);
});

test('read-only directories restore without privileges, also over themselves', async () => {
  const { bucket } = await inMemory();
  const [source, target] = [folder({ 'locked/inner/file': 'text' }), folder()];
  execFileSync('chmod', ['-R', 'a-w', source]);
  await unprivileged([source, target], async () => {
    await backup(bucket, 'tree', source);
    expect((await restore(bucket, 'tree', target)).problems).toEqual([]);
    fs.chmodSync(join(target, 'locked/inner/file'), 0o600);
    write(target, { 'locked/inner/file': 'other' });
    expect(await restore(bucket, 'tree', target)).toMatchObject({ problems: [], files: { restored: 1 } });
  });
  expect(inventory(target)).toEqual(inventory(source));
});

test('a program whose owner cannot be restored does not keep its set-user-id bit', async () => {
  const { bucket } = await inMemory();
  const [source, target] = [folder({ program: 'x' }), folder()];
  fs.chmodSync(join(source, 'program'), 0o4755);
  await backup(bucket, 'tree', source);
  expect((await unprivileged([target], () => restore(bucket, 'tree', target))).problems).toEqual([]);
  expect(fs.statSync(join(target, 'program')).mode & 0o7777).toBe(isRoot ? 0o755 : 0o4755);
});

test('a target that is in use keeps its mode, and a full directory is not given up for a file', async () => {
  const { bucket } = await inMemory();
  const target = folder({ 'top/precious': 'x' });
  fs.chmodSync(target, 0o1777);
  await backup(bucket, 'tree', folder({ top: 'file', z: 'z' }));
  expect((await restore(bucket, 'tree', target)).problems).toMatchObject([{ path: 'top', code: 'CONFLICT' }]);
  expect(namesIn(target)).toEqual(['top', 'top/precious', 'z']);
  expect(fs.statSync(target).mode & 0o7777).toBe(0o1777);
});

test('a damaged file is listed, leaves its old form, and holds up no other', async () => {
  const { store, bucket, backend } = await inMemory();
  await backup(bucket, 'tree', folder({ a: seededBytes(KiB, 1), b: seededBytes(MiB), c: seededBytes(KiB, 2) }));
  const [pack] = await packsOf(store);
  await replacePack(store, pack!.id, flipped(pack!.bytes, 300 * KiB));
  const reader = (await inMemory({}, backend)).bucket;
  const [empty, used] = [folder(), folder({ b: 'old' })];
  for (const target of [empty, used])
    expect((await restore(reader, 'tree', target)).problems).toMatchObject([{ path: 'b', code: 'DAMAGED' }]);
  expect([namesIn(empty), namesIn(used)]).toEqual([
    ['a', 'c'],
    ['a', 'b', 'c'],
  ]);
  expect(fs.readFileSync(join(used, 'b'), 'utf8')).toBe('old');
});

test('past a damaged part of the tree, the rest is restored', async () => {
  const { store, bucket, backend } = await inMemory();
  const source = folder();
  for (let n = 0; n < 700; n++) write(source, { [`d${n % 9}/e${n % 2}/f${n}`]: seededBytes(180, n) });
  const { directories } = await backup(bucket, 'tree', source);
  const [pack] = await packsOf(store);
  // Files this small are inside the tree's nodes.
  await replacePack(store, pack!.id, flipped(pack!.bytes, 30 * KiB));
  const target = folder();
  const { problems, files } = await restore((await inMemory({}, backend)).bucket, 'tree', target);
  const lost = problems.reduce((sum, { message }) => sum + Number(/the (\d+) names/.exec(message)?.[1]), 0);
  expect(lost).toBeGreaterThan(0);
  expect(files.restored).toBeGreaterThan(0);
  expect(files.restored + lost).toBeGreaterThanOrEqual(700);
  expect(files.restored + lost).toBeLessThanOrEqual(701 + directories);
  expect(namesIn(target)).toContain(namesIn(source).at(-1));
});

test('an abort leaves no partial file, and the next restore finishes the job', async () => {
  const { bucket } = await inMemory();
  const [source, target] = [folder({ a: 'a', b: seededBytes(3 * MiB) }), folder()];
  await backup(bucket, 'tree', source);
  const stop = new AbortController();
  const onProgress = ({ bytes }: { bytes: number }) => bytes > MiB && stop.abort();
  expect(await codeOf(restore(bucket, 'tree', target, { signal: stop.signal, onProgress }))).toBe('ABORTED');
  expect(namesIn(target)).toEqual(['a']);
  expect((await restore(bucket, 'tree', target)).files).toEqual({ restored: 1, unchanged: 1 });
  expect(inventory(target)).toEqual(inventory(source));
});

test('an empty target has its mode before any file is in it', async () => {
  const { bucket } = await inMemory();
  const [source, target] = [folder({ secret: seededBytes(2 * MiB) }), folder()];
  fs.chmodSync(source, 0o500);
  fs.chmodSync(target, 0o755);
  await backup(bucket, 'tree', source);
  const modes = new Set<number>();
  await restore(bucket, 'tree', target, { onProgress: () => modes.add(fs.statSync(target).mode & 0o777) });
  expect([[...modes][0], fs.statSync(target).mode & 0o777]).toEqual([0o700, 0o500]);
});

test('threads read and make small files, and directories still end with their own modes and times', async () => {
  const { store, bucket } = await inMemory({ workers: 2 });
  const [source, target] = [folder(), folder()];
  for (let n = 0; n < 600; n++) write(source, { [`d${n % 7}/e${n % 3}/f${n}`]: seededText((n * n) % (60 * KiB), n) });
  execFileSync('chmod', ['-R', 'a-w', source]);
  await bucket.put('start the threads', seededBytes(16 * MiB));
  await spoilReleasedBlocks(store);
  await unprivileged([source, target], async () => {
    expect(await backup(bucket, 'tree', source)).toMatchObject({ problems: [], readFiles: 599 });
    expect(await restore(bucket, 'tree', target)).toMatchObject({ problems: [], files: { restored: 600 } });
  });
  expect(store.context.parts.workers.running).toBe(2);
  expect(inventory(target)).toEqual(inventory(source));
  await store.close();
});

test('progress never goes backwards while threads make small files beside large ones', async () => {
  const { store, bucket } = await inMemory({ workers: 2 });
  const source = folder();
  for (let n = 0; n < 400; n++) write(source, { [`f${1000 + n}`]: seededBytes(n % 40 === 39 ? 3 * MiB : KiB, n) });
  const { size } = await backup(bucket, 'tree', source);
  const seen: number[] = [];
  await restore(bucket, 'tree', folder(), { onProgress: ({ bytes }) => seen.push(bytes) });
  expect(seen).toEqual(seen.toSorted((a, b) => a - b));
  expect(seen.at(-1)).toBe(size);
  await store.close();
});
