import { createHmac, hash } from 'node:crypto';
import { GetObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { expect, test, vi } from 'vitest';
import { parseRoles } from '../../src/s3/auth/principals.js';
import { startGateway } from '../../src/s3/index.js';
import { codeOf, MiB, scratchDirectory, seededBytes } from '../support/data.js';
import { testStore } from '../support/stores.js';
import { Bucket, beginRaw, KEYS, type RawOptions, raw, STRANGER, s3Code, sdk, serve } from './fixture.js';

const Key = 'k';
const HOUR = 3_600_000;
const RESTRICTED = { body: 'secret', headers: { 'x-chunkjet-roles': 'Finance' } };

test('a put with a wrong signature, key or body is refused, and stores nothing visible', async () => {
  const { url, bucket, keys } = await serve();
  const cases: [string, RawOptions][] = [
    ['SignatureDoesNotMatch', { key: { ...KEYS.ann, secretKey: 'wrong' } }],
    ['SignatureDoesNotMatch', { headers: { 'content-type': 'a/b' }, unsigned: { 'content-type': 'c/d' } }],
    ['InvalidAccessKeyId', { key: { ...KEYS.ann, accessKey: 'NOBODY' } }],
    ['RequestTimeTooSkewed', { time: new Date(Date.now() - HOUR) }],
    ['RequestTimeTooSkewed', { time: new Date(Date.now() + HOUR) }],
    ['AccessDenied', { unsigned: { 'x-amz-meta-added': 'later' } }],
    ['AccessDenied', { key: KEYS.reader }],
    ['NoSuchBucket', { key: STRANGER }],
    ['InvalidRequest', { unsigned: { authorization: 'AWS ANN:version2' } }],
    ['AuthorizationHeaderMalformed', { unsigned: { authorization: 'AWS4-HMAC-SHA256 Credential=ANN' } }],
    ['XAmzContentSHA256Mismatch', { headers: { 'x-amz-content-sha256': hash('sha256', 'other') } }],
    ['BadDigest', { headers: { 'content-md5': hash('md5', 'other', 'base64') } }],
    ['InvalidDigest', { headers: { 'content-md5': 'short' } }],
  ];
  for (const [code, options] of cases)
    expect([options, (await raw(url, 'PUT', '/b/k', { body: 'body', ...options })).code]).toEqual([options, code]);
  expect((await fetch(`${url}/b/k`, { method: 'PUT', body: 'body' })).status).toBe(403);
  expect([await keys(), await codeOf(bucket.versions(Key))]).toEqual([[], 'OBJECT_NOT_FOUND']);
});

test('a dropped connection leaves the old version current', async () => {
  const { s3, url, log, read } = await serve();
  await s3.putObject({ Bucket, Key, Body: 'old' });
  for (const length of [{ 'content-length': `${2 * MiB}` }, {}]) {
    log.length = 0;
    const headers = { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD', ...length };
    const { sent, answer } = beginRaw(url, 'PUT', '/b/k', { headers });
    sent.write(seededBytes(MiB), () => sent.destroy());
    await answer.catch(() => {});
    await vi.waitFor(() => expect(log).toMatchObject([{ operation: 'PutObject', error: 'IncompleteBody' }]), 20_000);
  }
  expect(String(await read(Key))).toBe('old');
});

test('an aws-chunked body is stored only if every chunk and its trailer are right', async () => {
  const { url, keys, read } = await serve();
  const put = async (change: (body: string) => string, length = '9') => {
    const headers = {
      'x-amz-content-sha256': 'STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER',
      'x-amz-decoded-content-length': length,
      'x-amz-trailer': 'x-amz-checksum-crc32',
    };
    let { sent, answer, signer, signature } = beginRaw(url, 'PUT', '/b/k', { headers });
    const chunks = ['1234', '56789', ''].map((text) => {
      signature = signer.sign('-PAYLOAD', signature, hash('sha256', ''), hash('sha256', text));
      return `${text.length};chunk-signature=${signature}\r\n${text && `${text}\r\n`}`;
    });
    const trailer = 'x-amz-checksum-crc32:y/Q5Jg==';
    const last = signer.sign('-TRAILER', signature, hash('sha256', `${trailer}\n`));
    sent.end(change(`${chunks.join('')}${trailer}\r\nx-amz-trailer-signature:${last}\r\n\r\n`));
    return (await answer).code;
  };
  expect(await put((body) => body.replace('\n56789', '\n56780'))).toBe('SignatureDoesNotMatch');
  expect(await put((body) => body.replace('y/Q5', 'y/Q6'))).toBe('SignatureDoesNotMatch');
  expect(await put((body) => body.replace(/0;chunk.*/s, ''))).toBe('IncompleteBody');
  expect(await put((body) => body.replace(/x-amz.*/s, '\r\n'))).toBe('InvalidRequest');
  expect([await put(String, '8'), await put(String, '10')]).toEqual(['IncompleteBody', 'IncompleteBody']);
  expect(await keys()).toEqual([]);
  expect([await put(String), String(await read(Key))]).toEqual([undefined, '123456789']);
});

test('a presigned URL does one thing, until it expires', async () => {
  const { s3, keys } = await serve();
  const put = new PutObjectCommand({ Bucket, Key: 'a b+c' });
  const send = (link: string, headers = {}) => fetch(link, { method: 'PUT', body: 'linked', headers });
  const expired = await getSignedUrl(s3, put, { expiresIn: 60, signingDate: new Date(Date.now() - HOUR) });
  expect(await (await send(expired)).text()).toContain('Request has expired');
  expect((await send(expired.replace('Expires=60', 'Expires=9000'))).status).toBe(403);
  const link = await getSignedUrl(s3, put);
  expect((await send(link.replace('a%20b', 'other'))).status).toBe(403);
  expect((await send(link, { 'x-amz-copy-source': 'b/other' })).status).toBe(403);
  expect(await keys()).toEqual([]);
  expect((await send(link)).status).toBe(200);
  const get = await getSignedUrl(s3, new GetObjectCommand({ Bucket, Key: 'a b+c' }));
  expect(await (await fetch(get)).text()).toBe('linked');
  expect((await fetch(get, { method: 'DELETE' })).status).toBe(403);
});

test('a link of signature version 2 only downloads', async () => {
  const { url, bucket } = await serve();
  await bucket.put(Key, 'linked');
  const follow = (method: string, seconds: number, secret = KEYS.ann.secretKey) => {
    const Expires = `${Math.round(Date.now() / 1000) + seconds}`;
    const Signature = createHmac('sha1', secret).update(`${method}\n\n\n${Expires}\n/b/k`).digest('base64');
    return fetch(`${url}/b/k?${new URLSearchParams({ AWSAccessKeyId: 'ANN', Expires, Signature })}`, { method });
  };
  const refused = await Promise.all([follow('GET', -60), follow('GET', 600, 'wrong'), follow('DELETE', 600)]);
  expect(refused.map(({ status }) => status)).toEqual([403, 403, 400]);
  expect(await (await follow('GET', 600)).text()).toBe('linked');

  const Expires = `${Math.round(Date.now() / 1000) + 600}`;
  const signed = `GET\n\n\n${Expires}\n/b/k?response-expires=0&versionId=null`;
  const Signature = createHmac('sha1', KEYS.ann.secretKey).update(signed).digest('base64');
  const link = `${url}/b/k?${new URLSearchParams({ AWSAccessKeyId: 'ANN', Expires, Signature })}&response-expires=0`;
  const answers = await Promise.all([fetch(`${link}&versionId=null`), fetch(`${link}%26versionId%3Dnull`)]);
  expect(answers.map(({ status }) => status)).toEqual([200, 400]);
});

test('a read-only key reads, and writes nothing', async () => {
  const { url, bucket, read } = await serve();
  await bucket.put(Key, 'kept');
  const reader = sdk(url, KEYS.reader);
  const calls = [
    reader.deleteObject({ Bucket, Key }),
    reader.deleteObjects({ Bucket, Delete: { Objects: [{ Key }] } }),
    reader.copyObject({ Bucket, Key: 'copy', CopySource: 'b/k' }),
    reader.createMultipartUpload({ Bucket, Key }),
    reader.createBucket({ Bucket: 'new' }),
    reader.deleteBucket({ Bucket }),
    reader.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } }),
  ];
  expect(await Promise.all(calls.map(s3Code))).toEqual(calls.map(() => 'AccessDenied'));
  expect(String(await read(Key, {}, reader))).toBe('kept');
});

test('a key is read-only however that is spelled', () => {
  expect(parseRoles(['Read-Only', 'readonly', ' read only ', 'READ_ONLY', 'read-only.'])).toEqual(['read-only']);
});

test("a tenant cannot name another's buckets or objects", async () => {
  const { url, bucket, read } = await serve();
  await bucket.put(Key, 'ours');
  const stranger = sdk(url, STRANGER);
  expect((await stranger.listBuckets()).Buckets).toEqual([]);
  expect(await s3Code(read(Key, {}, stranger))).toBe('NoSuchBucket');
  await stranger.createBucket({ Bucket });
  expect(await s3Code(stranger.copyObject({ Bucket, Key: 'copy', CopySource: 'b/k' }))).toBe('NoSuchKey');
  await stranger.putObject({ Bucket, Key, Body: 'theirs' });
  expect(`${await read(Key)} ${await read(Key, {}, stranger)}`).toBe('ours theirs');
});

test('an object records its owner and the creator of each version', async () => {
  const { s3, url, bucket } = await serve();
  await s3.putObject({ Bucket, Key, Body: 'first' });
  await sdk(url, KEYS.bob).putObject({ Bucket, Key, Body: 'second' });
  expect((await raw(url, 'HEAD', '/b/k')).headers).toMatchObject({
    'x-chunkjet-owner': 'ann',
    'x-chunkjet-creator': 'bob',
  });
  expect((await s3.listObjects({ Bucket })).Contents![0]!.Owner!.ID).toBe('ann');
  const echoed = { 'x-chunkjet-owner': 'rex', 'x-chunkjet-creator': 'rex' };
  expect((await raw(url, 'PUT', '/b/echoed', { headers: echoed })).status).toBe(200);
  expect((await raw(url, 'HEAD', '/b/echoed')).headers['x-chunkjet-owner']).toBe('ann');
  expect((await bucket.versions(Key)).map(({ creator }) => creator)).toEqual(['bob', 'ann']);
});

test('a restricted object is closed to other keys by every way in', async () => {
  const { s3, url, bucket, read, open } = await serve();
  await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
  const { VersionId } = await s3.putObject({ Bucket, Key, Body: 'from before' });
  await raw(url, 'PUT', '/b/k', RESTRICTED);
  await bucket.link('link', { name: Key });
  await s3.copyObject({ Bucket, Key: 'copy', CopySource: 'b/k' });
  await s3.copyObject({ Bucket, Key: 'old copy', CopySource: `b/k?versionId=${VersionId}` });
  await (await open()).upload('uploaded', 'secret', { contentType: '', roles: ['finance'] });
  const misspelt = await raw(url, 'PUT', '/b/k', { body: 'open', headers: { 'x-chunkjet-role': 'finance' } });
  expect(misspelt.code).toBe('NotImplemented');
  for (const key of [KEYS.ann, KEYS.finance, KEYS.admin])
    expect(String(await read(Key, {}, sdk(url, key)))).toBe('secret');
  await sdk(url, KEYS.finance).putObject({ Bucket, Key, Body: 'still secret' });

  const bob = sdk(url, KEYS.bob);
  const { UploadId } = await bob.createMultipartUpload({ Bucket, Key: 'mine' });
  const calls = [
    ...[Key, 'link', 'copy', 'old copy', 'uploaded'].map((name) => read(name, {}, bob)),
    read(Key, { VersionId }, bob),
    bob.copyObject({ Bucket, Key: 'mine', CopySource: 'b/k' }),
    bob.uploadPartCopy({ Bucket, Key: 'mine', UploadId, PartNumber: 1, CopySource: 'b/k' }),
    bob.putObject({ Bucket, Key, Body: 'mine' }),
    bob.createMultipartUpload({ Bucket, Key }),
    bob.deleteObject({ Bucket, Key }),
    bob.deleteObject({ Bucket, Key, VersionId }),
  ];
  expect(await Promise.all(calls.map(s3Code))).toEqual(calls.map(() => 'AccessDenied'));
  await s3.deleteObject({ Bucket, Key });
  expect(await s3Code(read(Key, { VersionId }, bob))).toBe('AccessDenied');
  expect(await s3Code(bob.putObject({ Bucket, Key, Body: 'mine' }))).toBe('AccessDenied');
  await raw(url, 'PUT', '/b/k', { body: 'open', headers: { 'x-chunkjet-roles': '' } });
  expect(String(await read(Key, {}, bob))).toBe('open');
});

test('an upload keeps the restriction that its name has when it commits', async () => {
  const { url, open } = await serve();
  await raw(url, 'PUT', '/b/k', RESTRICTED);
  const upload = await (await open()).begin(Key, { from: 'nothing', overwrite: true });
  await raw(url, 'PUT', '/b/k', { headers: { 'x-chunkjet-roles': 'legal' } });
  expect((await upload.commit()).roles).toEqual(['legal']);
});

test('the gateway does not start without keys, with a key twice, or with two tenants in one store', async () => {
  const location = scratchDirectory();
  const [store, same] = [await testStore(location), await testStore(location)];
  const start = (...tenants: any[]) => startGateway({ port: 0, tenants });
  const tenant = { name: 'a', store, keys: [KEYS.ann] };
  await expect(start({ ...tenant, keys: [] })).rejects.toThrow('never serves without keys');
  await expect(start({ ...tenant, keys: [{ accessKey: 'A', secretKey: ' ' }] })).rejects.toThrow('no secret key');
  await expect(startGateway({ port: 0, tenants: [tenant], host: '' })).rejects.toThrow('host is empty');
  await expect(startGateway({ port: 0, tenants: [tenant], tls: { cert: '', key: '' } })).rejects.toThrow('is empty');
  await expect(start(tenant, tenant)).rejects.toThrow('given twice');
  await expect(start(tenant, { name: 'b', store: same, keys: [KEYS.bob] })).rejects.toThrow('the same store');
});
