import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { backup, listBackup, readExcludeFile } from '../../src/index.js';
import { codeOf, collect } from '../support/data.js';
import { folder, inMemory, raw } from './trees.js';

const FILES = ['a.log', 'B.LOG', 'build/x', 'keep.log', 'src/build', 'src/deep/c.log'];

async function leftOut(source: string, exclude: string[], all: string[]) {
  const { bucket } = await inMemory();
  await backup(bucket, 'tree', source, { exclude });
  const kept = (await collect(listBackup(bucket, 'tree'))).map(({ path }) => path);
  return all.filter((path) => !kept.includes(path));
}

test.each([
  [
    ['*.log', '!keep.log'],
    ['a.log', 'src/deep/c.log'],
  ],
  [['build/'], ['build/x']],
  [['build'], ['build/x', 'src/build']],
  [['/build'], ['build/x']],
  [['./src/deep'], ['src/deep/c.log']],
  [['SOURCE/build'], ['build/x']],
  [['src/**/*.log'], ['src/deep/c.log']],
])('%j leaves out %j', async (patterns, expected) => {
  const source = folder(Object.fromEntries(FILES.map((path) => [path, 'x'])));
  const exclude = patterns.map((pattern) => pattern.replace('SOURCE', source));
  expect(await leftOut(source, exclude, FILES)).toEqual(expected);
});

test('a name that is not UTF-8 is excluded apart from its look-alikes', async () => {
  const source = folder({ café: 'x', 'caf\ufffd': 'x' });
  for (const name of ['caf\xe9', 'caf\xe8']) fs.writeFileSync(raw(`${source}/${name}`), 'x');
  const all = ['café', 'caf\ufffd', 'caf\udce9', 'caf\udce8'];
  for (const pattern of ['caf\udce9', 'caf\\udce9'])
    expect(await leftOut(source, [pattern], all)).toEqual(['caf\udce9']);
});

const TEXT = '日本/\n# a comment\n\n  *.log \t\ncafé\nspace\\ \n';
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

test.each([
  ['UTF-8', Buffer.from(TEXT)],
  ['a byte-order mark and CRLF', Buffer.from(`\ufeff${TEXT.replaceAll('\n', '\r\n')}`)],
  ['CR and no last line end', Buffer.from(TEXT.slice(0, -1).replaceAll('\n', '\r'))],
  ['UTF-16LE', utf16(`\ufeff${TEXT.replaceAll('\n', '\r\n')}`)],
  ['UTF-16BE', utf16(`\ufeff${TEXT}`).swap16()],
  ['UTF-16LE without a mark', utf16(TEXT)],
  ['UTF-16BE without a mark', utf16(TEXT).swap16()],
])('an exclude file is read with %s', async (_, bytes) => {
  expect(await readExcludeFile(join(folder({ list: bytes }), 'list'))).toEqual(['日本/', '*.log', 'café', 'space\\ ']);
});

test('a line in a code page is read both ways, with a warning', async () => {
  const warnings: string[] = [];
  const path = join(folder({ list: raw('plain\ncaf\xe9\x80\n') }), 'list');
  const patterns = await readExcludeFile(path, { onWarning: ({ message }) => warnings.push(message) });
  expect(patterns).toEqual(['plain', 'caf\udce9\udc80', 'café€']);
  expect(warnings).toEqual([expect.stringMatching(/^Line 2 of .* is not UTF-8/)]);
});

test('a backslash that is meant as a separator gets a warning, and one that escapes does not', async () => {
  const warnings: string[] = [];
  const lines = ['build\\temp', 'cache\\', '\\#a', 'a\\\\b', 'caf\\udce9', '\\[x\\]'];
  const path = join(folder({ list: lines.join('\n') }), 'list');
  expect(await readExcludeFile(path, { onWarning: ({ message }) => warnings.push(message) })).toEqual(lines);
  expect(warnings).toEqual([1, 2].map((line) => expect.stringMatching(`^Line ${line} of .* has a backslash`)));
});

test('an exclude file that is missing or not text is refused', async () => {
  const top = folder({ utf32: raw('\xff\xfe\0\0a\0\0\0'), binary: raw('a\0\x01') });
  expect(await codeOf(readExcludeFile(join(top, 'absent')))).toBe('FILE_NOT_FOUND');
  for (const name of ['utf32', 'binary'])
    expect(await codeOf(readExcludeFile(join(top, name)))).toBe('INVALID_ARGUMENT');
});

test.each([
  ['UTF-8 after UTF-16', [utf16('\ufeffcache/\r\n'), Buffer.from('src/x\n')]],
  ['an odd number of bytes after UTF-16', [utf16('\ufeffcache/\r\n'), Buffer.from('src/xy\n')]],
  ['UTF-16 after UTF-8', [Buffer.from('src/x\n'), utf16('cache/\r\n')]],
])('an exclude file with %s is refused', async (_, parts) => {
  await expect(readExcludeFile(join(folder({ list: Buffer.concat(parts) }), 'list'))).rejects.toThrow('partly UTF-16');
});

test('a pattern that is not in a file may start with #', async () => {
  expect(await leftOut(folder({ '#draft#': 'x', draft: 'x' }), ['#*#'], ['#draft#', 'draft'])).toEqual(['#draft#']);
});
