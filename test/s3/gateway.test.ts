import { once } from 'node:events';
import { connect } from 'node:net';
import { GetObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { expect, test, vi } from 'vitest';
import { deferred } from '../../src/base/async.js';
import { intercepted } from '../support/damage.js';
import { codeOf, MiB, seededBytes } from '../support/data.js';
import { memoryBackend } from '../support/memory-backend.js';
import { textsOf } from '../support/spied-store.js';
import { memoryStore } from '../support/stores.js';
import { Bucket, beginRaw, KEYS, raw, s3Code, serve } from './fixture.js';

/** A put of "body" that the gateway has begun to read. */
async function stalledPut(url: string, name: string) {
  const put = beginRaw(url, 'PUT', `/b/${name}`, { body: 'body', headers: { expect: '100-continue' } });
  put.answer.catch(() => {});
  await once(put.sent, 'continue');
  put.sent.write('bo');
  return put;
}

test('health and metrics need no key, and the log holds no secret', async () => {
  const { url, s3, log } = await serve();
  await s3.putObject({ Bucket, Key: 'k', Body: 'four' });
  const link = await getSignedUrl(s3, new GetObjectCommand({ Bucket, Key: 'absent' }));
  await (await fetch(link)).text();
  expect(await (await fetch(`${url}/.chunkjet/health`)).json()).toEqual({ status: 'ok' });
  const metrics = await (await fetch(`${url}/.chunkjet/metrics`)).text();
  expect(metrics).toContain('\nchunkjet_s3_requests_total{operation="GetObject",status="404"} 1\n');
  expect(metrics).toContain('\nchunkjet_s3_request_duration_seconds_bucket{operation="PutObject",le="+Inf"} 1\n');
  expect(metrics).toContain('\nchunkjet_s3_received_bytes_total 4\n');
  expect(metrics).not.toMatch(/acme|absent/);
  expect(log.slice(1, 3)).toMatchObject([
    { tenant: 'acme', user: 'ann', operation: 'PutObject', path: '/b/k', status: 200, bytesIn: 4 },
    { operation: 'GetObject', path: '/b/absent', status: 404, error: 'NoSuchKey' },
  ]);
  for (const secret of [KEYS.ann.secretKey, new URL(link).searchParams.get('X-Amz-Signature')])
    expect(JSON.stringify(log)).not.toContain(secret);
});

test('a stop lets running requests finish, and cuts off the rest when the grace is over', async () => {
  const { url, gateway, bucket } = await serve();
  const [finished, cut] = [await stalledPut(url, 'finished'), await stalledPut(url, 'cut')];
  const closing = gateway.close();
  expect(await codeOf(raw(url, 'GET', '/'))).toBe('ECONNREFUSED');
  finished.sent.end('dy');
  expect((await finished.answer).status).toBe(200);
  await Promise.all([closing, gateway.close({ grace: 0 })]);
  expect([await codeOf(cut.answer), await textsOf(bucket)]).toEqual(['ECONNRESET', { finished: 'body' }]);
});

test('pipelined requests are served in order, and neither they nor an unused connection hold up a stop', async () => {
  const { url, s3, gateway, bucket, log } = await serve();
  const edit = await bucket.begin('large', { from: 'nothing' });
  await edit.truncate(1024 * MiB);
  await edit.commit();
  const { host, hostname, port } = new URL(url);
  const links = ['absent', 'large', 'large'].map((Key) => getSignedUrl(s3, new GetObjectCommand({ Bucket, Key })));
  const requests = (await Promise.all(links)).map((link) => `GET ${link.slice(url.length)} HTTP/1.1\r\nHost: ${host}`);
  const [unused, busy] = [connect(+port, hostname), connect(+port, hostname)];
  busy.write(`${requests.join('\r\n\r\n')}\r\n\r\n`);
  let received = '';
  for await (const piece of busy) {
    received += piece;
    if (received.includes('200 OK')) break;
  }
  await Promise.all([once(unused.resume(), 'close'), gateway.close({ grace: Number.POSITIVE_INFINITY })]);
  expect(received).toMatch(/^HTTP\/1.1 404/);
  expect(log.map(({ path }) => path).slice(1)).toEqual(['/b/absent', '/b/large']);
});

test('a put whose client has left does not replace what that client wrote next', async () => {
  let onCall = async () => {};
  const backend = intercepted(memoryBackend(), (call) => call === 'blobs.put' && onCall());
  const { url, s3, log, read } = await serve(await memoryStore(backend));
  const [reached, released] = [deferred<void>(), deferred<void>()];
  onCall = () => {
    reached.resolve();
    return released.promise;
  };
  const body = seededBytes(50_000);
  const { sent, answer } = beginRaw(url, 'PUT', '/b/k', { body });
  sent.end(body);
  await reached.promise;
  onCall = async () => {};
  sent.destroy();
  await answer.catch(() => {});
  await s3.putObject({ Bucket, Key: 'k', Body: 'next' });
  released.resolve();
  await vi.waitFor(() => expect(log).toHaveLength(3), 20_000);
  expect(String(await read('k'))).toBe('next');
});

test('a silent client is cut off', async () => {
  const { gateway, url, bucket } = await serve(await storeWithBucket(), { limits: { idleMs: 500 } });
  expect(await codeOf((await stalledPut(url, 'k')).answer)).toBe('ECONNRESET');
  await gateway.close();
  expect(await textsOf(bucket)).toEqual({});
});

test('a reader that stops holds up the store, and frees it by leaving', async () => {
  const { url, bucket, log } = await serve();
  const edit = await bucket.begin('k', { from: 'nothing' });
  await edit.truncate(1024 * MiB);
  await edit.commit();
  const { sent } = beginRaw(url, 'GET', '/b/k');
  sent.removeAllListeners('response');
  const [response] = await once(sent.end(), 'response');
  await once(response, 'readable');
  response.destroy();
  await vi.waitFor(() => expect(log.at(-1)!.operation).toBe('GetObject'), 20_000);
  expect(log.at(-1)!.bytesOut).toBeLessThan(64 * MiB);
});

test('slow work keeps its client waiting with white space, and still reports a failure', async () => {
  let onWrite = async () => {};
  const backend = intercepted(memoryBackend(), (call) => call === 'records.write' && onWrite());
  const { s3, bucket, open, log } = await serve(await memoryStore(backend), { limits: { keepAliveMs: 5 } });
  await bucket.put('k', 'x');
  const session = await open();
  let delays = 0;
  onWrite = () => new Promise((resolve) => setTimeout(resolve, 20 + delays++));
  expect((await s3.copyObject({ Bucket, Key: 'copy', CopySource: 'b/k' })).CopyObjectResult!.ETag).toMatch(/^"/);
  expect((await session.clone('k', 'clone')).size).toBe(1);
  expect(delays).toBeGreaterThan(1);
  const slowly = onWrite;
  onWrite = () => slowly().then(() => Promise.reject(new Error('broken')));
  expect(await s3Code(s3.copyObject({ Bucket, Key: 'lost', CopySource: 'b/k' }))).toBe('InternalError');
  expect(await codeOf(session.clone('k', 'lost'))).toBe('IO');
  const { Errors } = await s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key: 'k' }] } });
  expect(Errors).toMatchObject([{ Key: 'k', Code: 'InternalError' }]);
  expect(log.at(-1)).toMatchObject({ operation: 'DeleteObjects', detail: 'broken' });
});

test('requests beyond the limits are refused', async () => {
  const { url, s3 } = await serve();
  const remove = async (body: string) => (await raw(url, 'POST', '/b', { query: { delete: '' }, body })).code;
  const object = '<Object><Key>k</Key></Object>';
  expect(await remove(`<Delete>${object}</Delete>`)).toBeUndefined();
  for (const body of [
    `<Delete>${object.repeat(1001)}</Delete>`,
    `<Delete>${object}${'<a>'.repeat(8)}${'</a>'.repeat(8)}</Delete>`,
    `<Delete>${object}${'<a>'.repeat(50_000)}${'</a>'.repeat(50_000)}</Delete>`,
    `<Delete>${object}${'<a/>'.repeat(200_000)}</Delete>`,
    `<!DOCTYPE Delete [<!ENTITY a "b">]><Delete>${object}</Delete>`,
  ])
    expect(await remove(body)).toBe('MalformedXML');
  const headers = { 'content-length': `${8 * MiB + 1}` };
  const huge = await raw(url, 'POST', '/b', { query: { delete: '' }, headers });
  expect(huge.code).toBe('MaxMessageLengthExceeded');
  const put = (Key: string, Metadata = {}) => s3Code(s3.putObject({ Bucket, Key, Body: 'x', Metadata }));
  expect([await put('界'.repeat(341)), await put('界'.repeat(342))]).toEqual(['no error', 'KeyTooLongError']);
  expect(await put('k', { a: 'x'.repeat(20_000) })).toBe('MetadataTooLarge');
  expect((await raw(url, 'GET', '/', { headers: { a: 'x'.repeat(33_000) } })).status).toBe(431);
  expect(await (await fetch(`${url}/b/%ff`)).text()).toContain('InvalidURI');
});

async function storeWithBucket() {
  const store = await memoryStore();
  await store.createBucket(Bucket);
  return store;
}

test('puts and deletes that race for one key all succeed, and no version is lost', async () => {
  const { s3, read } = await serve();
  await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
  const bodies = Array.from({ length: 16 }, (_, index) => `${index} `.repeat(100));
  const puts = bodies.map((Body) => s3.putObject({ Bucket, Key: 'k', Body }));
  const deletes = bodies.slice(0, 4).map(() => s3.deleteObject({ Bucket, Key: 'k' }));
  const [put, deleted] = await Promise.all([Promise.all(puts), Promise.all(deletes)]);
  const { Versions = [], DeleteMarkers = [] } = await s3.listObjectVersions({ Bucket });
  const ids = (list: { VersionId?: string }[]) => list.map(({ VersionId }) => VersionId).sort();
  // Deletes that race may share a marker.
  expect([ids(Versions), ids(DeleteMarkers)]).toEqual([ids(put), [...new Set(ids(deleted))]]);
  for (const [index, { VersionId }] of put.entries())
    expect(String(await read('k', { VersionId }))).toBe(bodies[index]);
});
