import { expect, it } from 'vitest';
import { forEachLimited } from '../../../src/base/async.js';
import { codeOf, collect, KiB, seededBytes } from '../../support/data.js';
import {
  jetStreamApi,
  subjectCounts,
  testBackend,
  testConnection,
  testProxy,
  testServer,
} from '../../support/jetstream.js';
import { startHubAndLeaf } from '../../support/nats-server.js';
import { blobKey } from '../conformance.js';

const VALUE = Buffer.from('value');
const PACK = seededBytes(400 * KiB);

it('opens, reads and writes with one request each', async () => {
  const server = await testServer();
  await (await testBackend(server)).prepare();
  const proxy = await testProxy(server);
  let requests = 0;
  proxy.dropToServer = ({ line }) => /^H?PUB/.test(line) && ++requests < 0;
  const { records, blobs } = await testBackend(proxy);
  const key = blobKey();
  await records.write('a', VALUE, undefined);
  expect(requests).toBe(2);
  await records.read('a');
  await blobs.put(key, PACK);
  await blobs.get(key);
  await collect(records.list('none'));
  expect(requests).toBe(6);
});

it('refuses packs in a full store but for the reserve, which moves home once there is room', async () => {
  const server = await testServer();
  const [backend, connection] = [await testBackend(server, { maxBytes: 1000 * KiB }), await testConnection(server)];
  const { blobs, records } = backend;
  await backend.prepare();
  const [first, second, third] = [blobKey(), blobKey(), blobKey()];
  for (const key of [first, second, second]) await blobs.put(key, PACK);
  expect(await codeOf(blobs.put(third, PACK))).toBe('STORE_FULL');
  await blobs.put(blobKey('index'), PACK);
  expect(await records.write('a', VALUE, undefined)).toBeDefined();
  await backend.withReserve(() => blobs.put(third, PACK));
  await backend.tidy(Date.now());
  expect((await blobs.get(third))?.equals(PACK)).toBe(true);
  expect((await collect(blobs.list('pack'))).sort()).toEqual([first.id, second.id, third.id].sort());
  await blobs.delete('pack', first.id);
  await backend.tidy(Date.now());
  expect(await subjectCounts(connection, 'CHUNKJET_META', '*.*.*.S.>')).toEqual({});
  expect((await blobs.get(third))?.equals(PACK)).toBe(true);
  await backend.withReserve(() => blobs.put(first, PACK));
  await blobs.delete('pack', first.id);
  expect(await blobs.exists(first)).toBe(false);
});

it.each([
  [
    'QUOTA_EXCEEDED',
    { config: 'accounts { A { jetstream { max_file: 1MB }, users: [{ user: a, password: a }] } }\nno_auth_user: a' },
  ],
  ['STORE_FULL', { jetstream: 'max_file_store: 1MB' }],
])('reports %s, and can still delete', async (code, options) => {
  const backend = await testBackend(await testServer(options));
  await backend.prepare();
  const revision = (await backend.records.write('a', VALUE, undefined))!;
  const first = blobKey();
  await backend.blobs.put(first, PACK);
  for (const size of [PACK.length, 10 * KiB, 100, 1]) {
    let outcome = 'no error';
    while (outcome === 'no error') outcome = await codeOf(backend.blobs.put(blobKey(), PACK.subarray(0, size)));
    expect(outcome).toBe(code);
  }
  expect(await backend.records.delete('a', revision)).toBe(true);
  await backend.blobs.delete('pack', first.id);
  await backend.blobs.put(blobKey(), VALUE);
});

it('fits a small max_payload, and refuses more without losing the connection', async () => {
  const backend = await testBackend(await testServer({ config: 'max_payload: 16384' }));
  await backend.prepare();
  const key = blobKey();
  expect(await codeOf(backend.blobs.put(key, PACK))).toBe('PAYLOAD_LIMIT');
  await backend.blobs.put(key, PACK.subarray(0, backend.limits.blobBytes));
  expect(await backend.blobs.get(key)).toHaveLength(15 * KiB);
});

it('completes a store whose creation was interrupted, as its creator wanted it', async () => {
  const server = await testServer();
  const [proxy, connection] = [await testProxy(server), await testConnection(server)];
  proxy.dropToServer = ({ line }) => line.includes('CREATE.CHUNKJET_PACKS_2');
  expect(await codeOf((await testBackend(proxy, { packStreams: 4, maxBytes: 4e6, timeout: 500 })).prepare())).toBe(
    'TIMEOUT',
  );
  const later = await testBackend(server, { packStreams: 2 });
  await later.prepare();
  await Promise.all(Array.from({ length: 100 }, () => later.blobs.put(blobKey(), VALUE)));
  const { streams } = await jetStreamApi(connection, 'STREAM.LIST');
  expect(streams.map(({ config, state }) => [config.max_bytes, state.messages > 0])).toEqual([
    [-1, false],
    ...Array(4).fill([1e6, true]),
  ]);
});

it("leaves alone a stream that has our name but is not ours, and others' streams", async () => {
  const server = await testServer();
  const [backend, connection] = [await testBackend(server), await testConnection(server)];
  await backend.prepare();
  await jetStreamApi(connection, 'STREAM.CREATE.CHUNKJET_PACKS_7', { name: 'CHUNKJET_PACKS_7', subjects: ['theirs'] });
  await backend.destroy();
  await jetStreamApi(connection, 'STREAM.CREATE.CHUNKJET_META', { name: 'CHUNKJET_META', subjects: ['other'] });
  expect([await codeOf(backend.prepare()), await codeOf(backend.destroy())]).toEqual(['NOT_A_STORE', 'NOT_A_STORE']);
  await jetStreamApi(connection, 'STREAM.UPDATE.CHUNKJET_META', { name: 'CHUNKJET_META', subjects: ['$CJ2.>'] });
  expect(await codeOf(backend.records.read('a'))).toBe('UNSUPPORTED_FORMAT');
  expect((await jetStreamApi(connection, 'STREAM.NAMES')).streams).toEqual(['CHUNKJET_META', 'CHUNKJET_PACKS_7']);
});

it('lists more packs than fit one page, without their payloads', async () => {
  const server = await testServer();
  const backend = await testBackend(server);
  await backend.prepare();
  const keys = Array.from({ length: 8500 }, () => blobKey());
  await forEachLimited(keys, 256, (key) => backend.blobs.put(key, PACK.subarray(0, KiB)));
  const proxy = await testProxy(server);
  expect((await collect((await testBackend(proxy)).blobs.list('pack'))).sort()).toEqual(
    keys.map((key) => key.id).sort(),
  );
  expect(proxy.bytesToClient).toBeLessThan(keys.length * 100);
});

it('keeps the stores of a hub and of its leaf apart', async ({ onTestFinished }) => {
  const { hub, leaf, stop } = await startHubAndLeaf();
  onTestFinished(stop);
  const [remote, local] = [await testBackend(leaf, { domain: 'hub' }), await testBackend(leaf)];
  await remote.prepare();
  await local.prepare();
  const key = blobKey();
  await remote.blobs.put(key, seededBytes(remote.limits.blobBytes));
  await remote.records.write('a', seededBytes(remote.limits.recordBytes), undefined);
  expect(await remote.blobs.get(key)).toHaveLength(remote.limits.blobBytes);
  expect((await remote.records.read('a'))?.value).toHaveLength(remote.limits.recordBytes);
  expect(await (await testBackend(hub)).blobs.exists(key)).toBe(true);
  expect([await local.blobs.exists(key), await local.records.read('a')]).toEqual([false, undefined]);
});
