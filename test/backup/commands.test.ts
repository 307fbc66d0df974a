import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { commandLine } from '../support/cli.js';
import { flipped, packsOf, replacePack } from '../support/damage.js';
import { KiB, MiB, seededBytes } from '../support/data.js';
import { onEachBackend, testStore } from '../support/stores.js';
import { folder, inventory, raw, write } from './trees.js';

onEachBackend('the commands', ({ location }) => {
  test('back up, list, compare, read and restore', async () => {
    const cli = commandLine(await location());
    const source = folder({
      'docs/a': 'first text',
      'docs.txt': 'x',
      gone: 'x',
      mode: 'x',
      'x.log': 'x',
      'x.tmp': 'x',
    });
    cli.write('excludes', Buffer.from('\ufeff*.log\r\n', 'utf16le'));
    const line = `backup ${source} b/tree --exclude *.tmp --exclude-from excludes`;
    const first = await cli.json(`${line} --meta host=one`);
    expect(first).toMatchObject({ bucket: 'b', name: 'tree', size: 13, files: { new: 4 }, metadata: { host: 'one' } });
    expect(first.digest).toMatch(/^SHA-256-TREE=/);
    write(source, { 'docs/a': 'second text', 'docs/b': 'x' });
    fs.chmodSync(join(source, 'mode'), 0o700);
    for (const name of ['gone', 'x.log', 'x.tmp']) fs.rmSync(join(source, name));
    expect((await cli.ok(line)).stdout).toContain('Files: 1 new, 2 changed, 1 unchanged');

    expect((await cli.ok(`diff b/tree ${first.version}`)).stdout).toBe(
      'changed  docs/a  (content, time)\nadded    docs/b\nremoved  gone\nchanged  mode  (mode)\n',
    );
    const paths = async (flags: string) => (await cli.lines(`ls b/tree ${flags}`)).map(({ path }) => path);
    expect(await paths(`--files --version ${first.version}`)).toEqual(['docs', 'docs/a', 'docs.txt', 'gone', 'mode']);
    expect(await paths('--path docs/')).toEqual(['docs', 'docs/a', 'docs/b']);
    expect((await cli.ok(`get b/tree --path ./docs/a --range 6:3 --version ${first.version}`)).stdout).toBe('tex');
    await cli.ok('get b/tree . --path docs/a');
    expect(String(cli.read('a'))).toBe('second text');
    await cli.ok('restore b/tree out');
    expect(inventory(join(cli.folder, 'out'))).toEqual(inventory(source));
  });
});

test('a dry run and a refused backup create no store', async () => {
  const cli = commandLine();
  const source = folder({ file: 'text' });
  expect((await cli.ok(`backup ${source} b/tree --dry-run`)).stdout).toMatch(
    /^new +file\n.*\nWould read 1 file \(4 B\)/,
  );
  expect(await cli.json(`backup ${source} b/tree --dry-run`)).toMatchObject({ dryRun: true, files: { new: 1 } });
  expect(await cli.run('backup absent b/tree')).toMatchObject({ code: 4, stderr: expect.stringContaining('"absent"') });
  expect((await cli.run(`backup ${source} b/tree --exclude-from absent`)).code).toBe(4);
  expect(fs.existsSync(cli.store)).toBe(false);
});

test('a name that is not UTF-8 is printed so that it can be typed', async () => {
  const cli = commandLine();
  const source = folder();
  for (const name of ['\xe8', '\xe9']) fs.writeFileSync(raw(`${source}/caf${name}`), raw(name));
  await cli.ok(`backup ${source} b/tree`);
  expect((await cli.ok('ls b/tree --files')).stdout).toMatch(/caf\\udce8\n.*caf\\udce9\n/);
  expect((await cli.lines('ls b/tree --files')).map(({ path }) => path)).toEqual(['caf\udce8', 'caf\udce9']);
  expect((await cli.ok('get b/tree --path caf\\udce9')).bytes).toEqual(raw('\xe9'));
  expect((await cli.run('get b/tree . --path caf\\udce9')).code).toBe(2);
  await cli.ok('restore b/tree \\udce9 --include caf\\udce8');
  expect(fs.readdirSync(raw(`${cli.folder}/\xe9`), 'latin1')).toEqual(['caf\xe8']);
});

test('the exit code tells a skipped file from a missed one, and an obstacle from damage', async () => {
  const cli = commandLine();
  const source = folder({ file: seededBytes(MiB) });
  execFileSync('mkfifo', [join(source, 'pipe')]);
  expect((await cli.ok(`backup ${source} b/tree`)).stderr).toContain('Skipped "pipe"');
  expect((await cli.run('get b/tree --path absent')).code).toBe(4);
  expect((await cli.run('get b/tree --path .')).stderr).toContain('is a directory');
  const blocked = await cli.run(`restore b/tree ${folder({ 'file/inner': 'x' })}`);
  expect(blocked).toMatchObject({ code: 3, stderr: expect.stringContaining('Cannot restore "file"') });

  const store = await testStore(cli.store);
  const [pack] = await packsOf(store);
  await replacePack(store, pack!.id, flipped(pack!.bytes, 300 * KiB));
  expect(await cli.run('restore b/tree out')).toMatchObject({ code: 6, stdout: expect.stringContaining('incomplete') });

  const deep = `${'n'.repeat(200)}/`.repeat(25);
  const partial = await cli.shell(`mkdir -p d/${deep}; chunkjet backup d b/deep; code=$?; rm -rf d; exit $code`);
  expect(partial).toMatchObject({ code: 3, stderr: expect.stringContaining('longer than the system allows') });
  expect(await cli.json('info b/deep')).toMatchObject({ kind: 'backup', incomplete: 1 });
  expect((await cli.ok('versions b/deep')).stdout).toContain('(incomplete)');
});

test('a terminal is shown progress', async () => {
  const cli = commandLine();
  const source = folder({ file: seededBytes(MiB) });
  expect((await cli.onTerminal(`backup ${source} b/tree`)).stdout).toMatch(/Backing up .*\/s.* file/);
  expect((await cli.onTerminal('restore b/tree out')).stdout).toMatch(/Restoring .* of 1\.0 MiB, .*\/s.*0\/1 file/);
});

test('slips on the command line are refused or warned of', async () => {
  const cli = commandLine();
  write(cli.folder, Object.fromEntries(Array.from({ length: 12 }, (_, n) => [`work/f${n}`, 'x'])));
  expect(await cli.run('backup work b/tree --exclude --dry-run')).toMatchObject({ code: 2, stdout: '' });
  const { stderr } = await cli.ok('backup work b/tree --verbose --quiet --exclude work/cache --exclude src\\x');
  expect(stderr.trim().split('\n')).toEqual([
    expect.stringContaining('backslash'),
    expect.stringContaining('Write "/cache"'),
  ]);
  expect(await cli.run('--version 1234 restore b/tree out')).toMatchObject({ code: 2, stdout: '' });
});
