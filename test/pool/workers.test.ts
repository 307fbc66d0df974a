import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { decompressChunks, hashChunks } from '../../src/pool/workers/chunk-tasks.js';
import { Workers } from '../../src/pool/workers/workers.js';
import { codeOf, KiB, MiB, scratchDirectory, seededText } from '../support/data.js';
import { runProgram } from '../support/program.js';
import { memoryStore, testStore } from '../support/stores.js';

const large = seededText(12 * MiB);

test('a small object starts no thread, a large one does, and closing ends them', async () => {
  const store = await memoryStore(undefined, { workers: 2 });
  const { workers } = store.context.parts;
  const bucket = await store.createBucket('b');
  await bucket.put('small', seededText(500 * KiB, 'small'));
  await (await bucket.get('small')).bytes();
  expect(workers.running).toBe(0);
  const { token } = await bucket.put('large', large);
  expect(workers.running).toBe(2);
  expect(large.equals(await (await bucket.get('large')).bytes())).toBe(true);
  await store.close();
  expect(workers.running).toBe(0);
  expect((await (await (await memoryStore()).createBucket('b')).put('large', large)).token).toBe(token);
});

test('a thread gives the results and errors that the calling thread does, and its end fails what it held', async () => {
  // With fewer, bytes that would have to be copied stay on the calling thread.
  const workers = new Workers(3);
  onTestFinished(() => workers.close());
  const bytes = large.subarray(0, MiB);
  const hashOn = async (runner: Workers) => [...(await runner.run(hashChunks, bytes, [MiB]))];
  const expected = await hashOn(new Workers(0));
  // Only a task that a thread holds can be cut off by closing.
  for (let outcome = ''; outcome !== 'IO'; ) {
    for (let task = 0; task < 5; task++) await workers.run(hashChunks, bytes, [MiB]);
    await sleep(300);
    expect(await hashOn(workers)).toEqual(expected);
    expect(await codeOf(workers.run(decompressChunks, bytes, [MiB]))).toBe('DAMAGED');
    const tasks = Array.from({ length: 50 }, () => codeOf(workers.run(hashChunks, bytes, [MiB])));
    await workers.close();
    outcome = (await Promise.all(tasks)).at(-1)!;
  }
});

test('threads keep a process alive while they work, and not after, even if the store is left open', async () => {
  const printed = await runProgram(`
    const store = await openStore(${JSON.stringify(scratchDirectory())}, { workers: 2 });
    const bucket = await store.createBucket('b');
    const { randomBytes } = await import('node:crypto');
    const { size } = await bucket.put('a', randomBytes(${32 * MiB}));
    process.on('exit', () => console.log(size, store.context.parts.workers.running));`);
  expect(printed).toBe(`${32 * MiB} 2`);
});

test("native zstd and WebAssembly read each other's packs", async () => {
  const [location, file] = [scratchDirectory(), join(scratchDirectory(), 'out')];
  const bytes = large.subarray(0, 3 * MiB);
  const bucket = await (await testStore(location)).createBucket('b');
  expect((await bucket.put('native', bytes)).storedBytes).toBeLessThan(2 * MiB);
  const printed = await runProgram(
    `const bucket = await (await openStore(${JSON.stringify(location)})).bucket('b');
    const native = await bucket.get('native');
    await native.toFile(${JSON.stringify(file)});
    const { storedBytes } = await bucket.put('wasm', (await native.text()).toUpperCase());
    const { createRequire } = await import('node:module');
    const usedWasm = Object.keys(createRequire(import.meta.url).cache).some((path) => path.includes('zstd-codec'));
    const hooks = process.listenerCount('uncaughtException') + process.listenerCount('unhandledRejection');
    console.log(JSON.stringify({ usedWasm, hooks, compressed: storedBytes < ${2 * MiB} }));`,
    { CHUNKJET_ZSTD: 'wasm' },
  );
  expect(JSON.parse(printed)).toEqual({ usedWasm: true, hooks: 0, compressed: true });
  expect(readFileSync(file).equals(bytes)).toBe(true);
  expect((await (await bucket.get('wasm')).text()) === bytes.toString().toUpperCase()).toBe(true);
});
