import { fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { openDirectoryBackend } from '../../../src/backend/directory/index.js';
import { forEachLimited } from '../../../src/base/async.js';
import { codeOf, collect, scratchDirectory } from '../../support/data.js';
import { blobKey } from '../conformance.js';
import { KEY, remove, set, text, textAt } from './simulated.js';

const EMPTY_STORE = ['chunkjet-format-1', 'index', 'packs', 'records', 'reserve', 'reserve/0', 'reserve/1', 'tmp'];
const tree = (path: string) => fs.readdirSync(path, { recursive: true }).sort();

async function fresh() {
  const root = scratchDirectory();
  const backend = await openDirectoryBackend(root);
  await backend.prepare();
  const directory = join(root, 'records', `${KEY}.rec`);
  const fileOf = (suffix: string) => join(directory, fs.readdirSync(directory).find((name) => name.endsWith(suffix))!);
  return { root, backend, directory, fileOf };
}

describe('opening a directory', () => {
  it('creates nothing, and neither does a write before the store is prepared', async () => {
    const parent = scratchDirectory();
    const backend = await openDirectoryBackend(join(parent, 'store'));
    expect(await codeOf(set(backend, 'early'))).toBe('STORE_NOT_FOUND');
    expect(await codeOf(backend.blobs.put(blobKey(), text('early')))).toBe('STORE_NOT_FOUND');
    await backend.tidy(Date.now());
    await backend.destroy();
    expect(tree(parent)).toEqual([]);
  });

  it('refuses a file, a path under a file and a directory of other files', async () => {
    const root = scratchDirectory();
    const early = await openDirectoryBackend(root);
    fs.mkdirSync(join(root, 'records'));
    fs.writeFileSync(join(root, 'notes.txt'), 'mine');
    for (const path of [root, join(root, 'notes.txt'), join(root, 'notes.txt', 'below')]) {
      expect(await codeOf(openDirectoryBackend(path))).toBe('NOT_A_STORE');
    }
    expect(await codeOf(early.prepare())).toBe('NOT_A_STORE');
    expect(await codeOf(early.destroy())).toBe('NOT_A_STORE');
    expect(tree(root)).toEqual(['notes.txt', 'records']);
  });

  it('refuses a format that it does not know, by name', async () => {
    const root = scratchDirectory();
    fs.writeFileSync(join(root, 'chunkjet-format-2'), '');
    await expect(openDirectoryBackend(root)).rejects.toMatchObject({
      code: 'UNSUPPORTED_FORMAT',
      message: expect.stringContaining('"2"'),
    });
  });

  it('works through a symbolic link beside lost+found and .DS_Store, and destroys only its own files', async () => {
    const [root, link] = [scratchDirectory(), join(scratchDirectory(), 'link')];
    fs.symlinkSync(root, link);
    fs.mkdirSync(join(root, 'lost+found'));
    fs.writeFileSync(join(root, '.DS_Store'), '');
    const backend = await openDirectoryBackend(link);
    await backend.prepare();
    await set(backend, 'first');
    for (const folder of ['records/a', `records/${KEY}.rec`, 'packs'])
      fs.writeFileSync(join(root, folder, '.DS_Store'), '');
    expect(await collect(backend.records.list('a'))).toHaveLength(1);
    expect(await collect(backend.blobs.list('pack'))).toEqual([]);
    await remove(backend);
    await set(backend, 'second');
    fs.writeFileSync(join(root, 'notes.txt'), 'mine');
    await backend.destroy();
    expect(tree(root)).toEqual(['.DS_Store', 'lost+found', 'notes.txt']);
  });

  it('uses a copy that lacks the empty folders', async () => {
    const { root, backend } = await fresh();
    await set(backend, 'copied');
    for (const name of ['tmp', 'packs', 'index', 'reserve']) fs.rmSync(join(root, name), { recursive: true });
    const copy = await openDirectoryBackend(root);
    expect(await textAt(copy)).toBe('copied');
    await copy.prepare();
    await copy.blobs.put(blobKey(), text('new'));
  });

  it('refuses keys and ids that would lead out of the store', async () => {
    const { backend } = await fresh();
    for (const key of ['', '../x', 'a//b', 'A', 'a/', 'x'.repeat(129)]) {
      expect(await codeOf(backend.records.write(key, text(1), undefined))).toBe('INVALID_ARGUMENT');
      expect(await codeOf(collect(backend.records.list(key)))).toBe('INVALID_ARGUMENT');
      expect(await codeOf(backend.blobs.delete('pack', key))).toBe('INVALID_ARGUMENT');
    }
    await set(backend, 'there');
    expect(await backend.records.delete(KEY, '../../x')).toBe(false);
  });
});

describe('a damaged record', () => {
  const flip = (at: number) => (path: string) =>
    fs.writeFileSync(
      path,
      fs.readFileSync(path).map((byte, i) => (i === at ? byte ^ 1 : byte)),
    );
  const damages: [string, string, (path: string) => void][] = [
    ['a flipped bit in its value', '.value', flip(12)],
    ['a flipped bit in its format', '.value', flip(4)],
    ['an emptied value', '.value', (path) => fs.truncateSync(path)],
    ['no value file', '.value', fs.unlinkSync],
    ['no pointer file', '.current', fs.unlinkSync],
  ];

  it.each(damages)('with %s is reported, kept, and can be replaced or deleted', async (_, suffix, damage) => {
    const { root, backend, directory, fileOf } = await fresh();
    for (const replace of [true, false]) {
      await set(backend, 'precious');
      damage(fileOf(suffix));
      const before = tree(directory);
      await backend.tidy(Number.POSITIVE_INFINITY);
      expect(tree(directory)).toEqual(before);
      expect(await codeOf(collect(backend.records.list('a')))).toBe('DAMAGED');
      expect(await backend.records.write(KEY, text('new'), undefined)).toBeUndefined();
      const error = await backend.records.read(KEY).catch((thrown) => thrown);
      expect(error).toMatchObject({ code: 'DAMAGED', key: KEY });
      if (replace) await backend.records.write(KEY, text('mended'), error.revision);
      else expect(await backend.records.delete(KEY, error.revision)).toBe(true);
      expect(await textAt(backend)).toBe(replace ? 'mended' : undefined);
    }
    expect(tree(root)).toEqual(EMPTY_STORE);
  });

  it('is told from a sound one of a later format', async () => {
    const { backend, fileOf } = await fresh();
    const revision = await set(backend, 'later');
    const bytes = fs.readFileSync(fileOf('.value'));
    bytes[4] = 2;
    bytes.writeUInt32BE(crc32(Buffer.concat([text(revision), bytes.subarray(4)])));
    fs.writeFileSync(fileOf('.value'), bytes);
    expect(await codeOf(backend.records.read(KEY))).toBe('UNSUPPORTED_FORMAT');
  });
});

describe('a directory in use', () => {
  it('keeps nothing of deleted names and blobs, with hundreds of writers at once', async () => {
    const { root, backend } = await fresh();
    await forEachLimited(Array(300).keys(), 300, async (index) => {
      const [key, blob] = [`a/${index % 7}/${index}/key`, blobKey(index % 2 ? 'pack' : 'index')];
      await Promise.all([set(backend, 1, key).then(() => set(backend, 2, key)), backend.blobs.put(blob, text(index))]);
      await Promise.all([remove(backend, key), backend.blobs.delete(blob.kind, blob.id)]);
    });
    expect(tree(root)).toEqual(EMPTY_STORE);
  });

  it('tidies only temporaries that are older than it is told', async () => {
    const { root, backend } = await fresh();
    const [old, recent] = [join(root, 'tmp', 'a'.repeat(16)), join(root, 'tmp', 'b'.repeat(16))];
    for (const path of [old, recent]) fs.writeFileSync(path, '12345');
    fs.utimesSync(old, 1000, 1000);
    expect(await backend.tidy(Date.now() - 60_000)).toBe(5);
    expect([old, recent].map(fs.existsSync)).toEqual([false, true]);
  });

  it('ends a watch when it is closed', async () => {
    const { backend } = await fresh();
    const events = (await backend.records.watch('a'))[Symbol.asyncIterator]();
    expect((await events.next()).value).toBeNull();
    const waiting = events.next();
    await backend.close();
    expect((await waiting).done).toBe(true);
  });

  it('is made by twenty racing processes, of which one wins each condition', async () => {
    const root = join(scratchDirectory(), 'new', 'store');
    const script = join(import.meta.dirname, 'racer.mjs');
    const racers = Array.from({ length: 20 }, (_, index) => fork(script, [root, String(index), '3'], { execArgv: [] }));
    onTestFinished(() => {
      for (const racer of racers) racer.kill();
    });
    const messages = () =>
      Promise.all(racers.map(async (racer) => (await Promise.race([once(racer, 'message'), once(racer, 'close')]))[0]));
    expect(new Set(await messages())).toEqual(new Set(['ready']));
    for (const racer of racers) racer.send('go');
    const claims = (await messages()).map((message) => message.claimed);
    expect(claims.toSorted()).toEqual([...Array(19).fill(false), true]);
    const backend = await openDirectoryBackend(root);
    expect(await textAt(backend, 'a/claim')).toBe(String(claims.indexOf(true)));
    expect(await textAt(backend, 'a/counter')).toBe('60');
  });
});
