import { createReadStream, createWriteStream, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import { sha256 } from '@noble/hashes/sha2.js';
import { expect, test } from 'vitest';
import { openStore, type Progress, type Source } from '../../src/index.js';
import { flipped, intercepted } from '../support/damage.js';
import { codeOf, collect, KiB, MiB, scratchDirectory, seededBytes, seededText, sha256Hex } from '../support/data.js';
import { testConnection, testServer } from '../support/jetstream.js';
import { onEachBackend, testStore } from '../support/stores.js';
import { inSlices } from '../support/streams.js';
import { tarOf } from '../support/tar.js';

const text = Buffer.from(`é😀${seededText(MiB + 12_345)}`);
const digestOf = (bytes: Uint8Array) => `SHA-256=${Buffer.from(sha256(bytes)).toString('base64url')}=`;

onEachBackend('put and get', ({ fresh }) => {
  test('every kind of source gives the same object', async () => {
    const { bucket } = await fresh();
    const file = join(scratchDirectory(), 'in');
    writeFileSync(file, text);
    async function* reusingItsBuffer() {
      const buffer = Buffer.alloc(70_000);
      for (const slice of inSlices(text, [70_000])) yield buffer.subarray(0, slice.copy(buffer));
    }
    const sources: Source[] = [
      text,
      new Uint8Array(Buffer.concat([Buffer.of(1), text])).subarray(1),
      text.toString(),
      { file },
      createReadStream(file),
      new Blob([text]).stream(),
      ['é', '', Buffer.alloc(0), text.subarray(2)],
      reusingItsBuffer(),
    ];
    const results = await Promise.all(sources.map((source, at) => bucket.put(`${at}`, source)));
    const expected = { token: results[0]!.token, digest: digestOf(text), size: text.length };
    for (const result of results) expect(result).toMatchObject(expected);
    expect(await bucket.digest('7')).toBe(expected.digest);
  });

  test('every kind of sink gets the same bytes, and changing them harms no later read', async () => {
    const { bucket } = await fresh();
    await bucket.put('a', text);
    const download = await bucket.get('a');
    for await (const piece of download) piece.fill(0);
    (await download.bytes()).fill(0);
    const [file, piped] = [join(scratchDirectory(), 'out'), join(scratchDirectory(), 'out')];
    const written: Uint8Array[] = [];
    await download.toFile(file);
    await download.pipeTo(createWriteStream(piped));
    await download.pipeTo(new WritableStream({ write: (piece) => void written.push(piece) }));
    const outputs = [
      await download.bytes(),
      Buffer.from(await download.text()),
      Buffer.concat(await collect(download)),
      Buffer.concat(await collect(download.stream())),
      Buffer.from(await new Response(download.webStream()).arrayBuffer()),
      readFileSync(file),
      readFileSync(piped),
      Buffer.concat(written),
    ];
    expect(outputs.map(sha256Hex)).toEqual(outputs.map(() => sha256Hex(text)));
  });

  test('nothing, one byte and tars of every sort come back the same', async () => {
    const { bucket, location } = await fresh();
    const members = [0, 1, 512, 9000, 70_000].map((size) => ({
      name: `${'é'.repeat(60)}${size}`,
      bytes: seededText(size),
    }));
    const tar = tarOf(members);
    const contents = [
      Buffer.alloc(0),
      Buffer.of(0),
      Buffer.of(7),
      tar,
      tarOf(members, { format: 'pax' }),
      tar.subarray(0, 1300),
      tar.subarray(0, -5000),
      flipped(tar, 1024 + 130),
      Buffer.concat([tar, Buffer.from('trailing'), tar]),
      Buffer.alloc(20_000, 'ustar\x0000'),
    ];
    const reader = await (await testStore(location)).bucket('b');
    for (const bytes of contents) {
      const { token } = await bucket.put('a', inSlices(bytes, [1, 511, 4096]));
      expect(await bucket.put('b', bytes)).toMatchObject({ token, digest: digestOf(bytes) });
      expect(bytes.equals(await (await reader.get('a')).bytes())).toBe(true);
    }
  });

  test('a tar in which only the times changed adds only its headers', async () => {
    const { bucket } = await fresh();
    const members = Array.from({ length: 100 }, (_, at) => ({ name: `f${at}`, bytes: seededText(3000 + at, at) }));
    await bucket.put('a', tarOf(members, { mtime: 1 }));
    const second = await bucket.put('a', tarOf(members, { mtime: 2 }));
    // The last member's chunk goes on to the end of the tar: its padding, and two empty blocks.
    expect(second.reusedBytes).toBe(members.reduce((sum, { bytes }) => sum + bytes.length, 485 + 1024));
    expect(second.storedBytes).toBeLessThan(10 * KiB);
  });

  test('a large object goes through the threads, and a cold client sends and fetches only what differs', async () => {
    const { store, bucket, location } = await fresh({ workers: 2 });
    const bytes = Buffer.concat([seededBytes(6 * MiB), seededText(4 * MiB, 1)]);
    const first = await bucket.put('a', bytes);
    expect([first.newBytes, store.context.parts.workers.running]).toEqual([bytes.length, 2]);
    expect(first.storedBytes).toBeLessThan(8.5 * MiB);
    let packReads = 0;
    const count = (call: string, [key]: any[]) => call === 'blobs.get' && key.kind === 'pack' && packReads++;
    const cold = await testStore(location, { cache: false, wrapBackend: (backend) => intercepted(backend, count) });
    const other = await cold.bucket('b');
    const edited = Buffer.concat([bytes.subarray(0, 5 * MiB), seededBytes(100, 2), bytes.subarray(5 * MiB)]);
    expect((await other.put('a', edited)).storedBytes).toBeLessThan(bytes.length / 50);
    const file = join(scratchDirectory(), 'out');
    writeFileSync(file, bytes);
    await (await other.get('a')).toFile(file);
    expect(readFileSync(file).equals(edited)).toBe(true);
    expect(packReads).toBeLessThan(5);
    expect(edited.equals(await (await bucket.get('a')).bytes())).toBe(true);
  });

  test('a range is cut short at the end, and a bad one is refused', async () => {
    const { bucket } = await fresh();
    await bucket.put('a', text);
    const size = text.length;
    for (const [offset, length] of [
      [0, 0],
      [0, 1],
      [99_999, 300_000],
      [size - 1, 5],
      [size, 5],
      [500, undefined],
    ]) {
      const download = await bucket.get('a', { range: { offset: offset!, length } });
      const expected = text.subarray(offset, length === undefined ? size : offset! + length);
      expect([download.length, sha256Hex(await download.bytes())]).toEqual([expected.length, sha256Hex(expected)]);
    }
    for (const range of [{ offset: size + 1 }, { offset: -1 }, { offset: 0.5 }, { offset: 0, length: Number.NaN }]) {
      expect(await codeOf(bucket.get('a', { range }))).toBe('INVALID_RANGE');
    }
  });

  test('progress rises to the size, both ways', async () => {
    const { bucket } = await fresh();
    const bytes = seededBytes(7 * MiB);
    const [up, down]: [Progress[], Progress[]] = [[], []];
    await bucket.put('a', bytes, { onProgress: (progress) => up.push(progress) });
    await (await bucket.get('a', { onProgress: (progress) => down.push(progress) })).bytes();
    for (const steps of [up, down]) {
      expect(steps.length).toBeGreaterThan(2);
      expect(steps).toEqual(steps.toSorted((a, b) => a.bytes - b.bytes));
      expect(steps.at(-1)).toEqual({ bytes: bytes.length, total: bytes.length });
    }
  });

  test('a signal stops a put whose source has stalled, a read and a listing', async () => {
    const { bucket } = await fresh();
    await bucket.put('a', seededBytes(3 * MiB));
    const stalled = new Readable({ read() {} });
    expect(await codeOf(bucket.put('a', stalled, { signal: AbortSignal.timeout(50) }))).toBe('ABORTED');
    const controller = new AbortController();
    const { signal } = controller;
    const download = await bucket.get('a', { signal, onProgress: () => controller.abort() });
    const calls = [
      () => download.bytes(),
      () => bucket.put('a', '', { signal }),
      () => collect(bucket.list({ signal })),
    ];
    for (const call of calls) expect(await codeOf(call())).toBe('ABORTED');
    expect(await bucket.versions('a')).toHaveLength(1);
  });

  test('a source that cannot be read is refused by its cause', async () => {
    const { bucket } = await fresh();
    const missing = join(scratchDirectory(), 'missing');
    expect(await codeOf(bucket.put('a', { file: missing }))).toBe('FILE_NOT_FOUND');
    expect(await codeOf(bucket.put('a', createReadStream(missing)))).toBe('ENOENT');
    for (const source of [{ file: scratchDirectory() }, 5, null, {}, [1, 2]]) {
      expect(await codeOf(bucket.put('a', source as Source))).toBe('INVALID_ARGUMENT');
    }
    expect(await collect(bucket.list())).toEqual([]);
  });
});

test('gigabytes of zeros take no room, and read back', async () => {
  const bucket = await (await testStore(scratchDirectory())).createBucket('b');
  const zeros = Buffer.alloc(MiB);
  const size = 2049 * MiB + 3;
  const result = await bucket.put('a', [...Array(2049).fill(zeros), 'end']);
  expect(result).toMatchObject({ size, newBytes: 3, storedBytes: 3 });
  let read = 0;
  for await (const pieces of (await bucket.get('a')).pieces()) {
    for (const piece of pieces) read += piece.equals(zeros.subarray(0, piece.length)) ? piece.length : 0;
  }
  expect(read).toBe(size - 3);
  expect(await (await bucket.get('a', { range: { offset: size - 5 } })).text()).toBe('\0\0end');
});

test("a store on the caller's own connection leaves it open", async () => {
  const connection = await testConnection(await testServer());
  const store = await openStore(connection);
  const bucket = await store.createBucket('b');
  await bucket.put('a', text);
  await store.close();
  expect(await codeOf(bucket.get('a'))).toBe('CLOSED');
  const again = await openStore(connection);
  expect(text.equals(await (await (await again.bucket('b')).get('a')).bytes())).toBe(true);
  await again.close();
});

test('a place that cannot be a store is refused by its cause', async () => {
  const folder = scratchDirectory();
  expect((await openStore(pathToFileURL(folder))).location).toBe(folder);
  expect(await codeOf((await openStore(folder)).bucket('b'))).toBe('STORE_NOT_FOUND');
  writeFileSync(join(folder, 'notes.txt'), '');
  const [stopped, plain, guarded] = await Promise.all([
    testServer(),
    testServer({ jetstream: false }),
    testServer({ config: 'authorization { user: a, password: b }' }),
  ]);
  await stopped.kill();
  const targets = [folder, stopped.url, plain.url, guarded.url, '', 's3://bucket', 'file://my/folder'];
  const codes = targets.map((target) => codeOf(testStore(target).then((store) => store.createBucket('b'))));
  expect(await Promise.all(codes)).toEqual([
    'NOT_A_STORE',
    'NO_SERVER',
    'NO_JETSTREAM',
    'AUTHENTICATION',
    'INVALID_ARGUMENT',
    'INVALID_ARGUMENT',
    'INVALID_ARGUMENT',
  ]);
});

test('what lies in a manifest counts as new the first time', async () => {
  const bucket = await (await testStore(scratchDirectory())).createBucket('b');
  expect(await bucket.put('tiny', 'abc')).toMatchObject({ newBytes: 3, reusedBytes: 0, storedBytes: 3 });
  const tar = tarOf(Array.from({ length: 50 }, (_, at) => ({ name: `${at}`, bytes: seededText(1000, at) })));
  expect(await bucket.put('tar', tar)).toMatchObject({ newBytes: tar.length, reusedBytes: 0 });
  expect(await bucket.put('tar', tar)).toMatchObject({ newBytes: 0, storedBytes: 0 });
});
