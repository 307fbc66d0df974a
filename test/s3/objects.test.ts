import { hash } from 'node:crypto';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { flipped, packsOf, replacePack } from '../support/damage.js';
import { KiB, MiB, scratchDirectory, seededBytes, sha256Hex } from '../support/data.js';
import { memoryBackend } from '../support/memory-backend.js';
import { bytesOf } from '../support/spied-store.js';
import { memoryStore, onEachBackend, testStore } from '../support/stores.js';
import { Bucket, KEYS, ODD_KEYS, raw, s3Code, sdk, serve } from './fixture.js';

const Key = 'k';
const md5 = (bytes: string | Buffer) => `"${hash('md5', bytes)}"`;

onEachBackend('a gateway', (backend) => {
  test('keeps odd keys, and shares its objects with the library and another gateway', async () => {
    const location = await backend.location();
    const { s3, bucket, keys } = await serve(await testStore(location, { workers: 0 }));
    const second = await serve(await testStore(location, { workers: 0 }));
    await Promise.all(ODD_KEYS.map((Key) => s3.putObject({ Bucket, Key, Body: Key })));
    const sorted = ODD_KEYS.toSorted((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
    expect(await second.keys()).toEqual(sorted);
    const { Contents } = await s3.listObjects({ Bucket, EncodingType: 'url' });
    expect(Contents!.map(({ Key }) => decodeURIComponent(Key!))).toEqual(sorted);
    for (const name of ODD_KEYS) {
      expect(String(await second.read(name))).toBe(name);
      expect(String(await bytesOf(bucket, name))).toBe(name);
    }
    await s3.deleteObjects({ Bucket, Delete: { Objects: ODD_KEYS.map((Key) => ({ Key })) } });
    expect(await keys()).toEqual([]);

    await bucket.put('ours', 'library', { contentType: 'text/plain', metadata: { Colour: 'red' } });
    await bucket.link('link', { name: 'ours' });
    expect(await second.s3.headObject({ Bucket, Key: 'link' })).toMatchObject({
      ContentLength: 7,
      ContentType: 'text/plain',
      Metadata: { colour: 'red' },
    });
    const racers = [s3, second.s3, s3, second.s3].map((client, index) =>
      s3Code(client.putObject({ Bucket, Key: 'lock', Body: `${index}`, IfNoneMatch: '*' })),
    );
    const outcomes = await Promise.all(racers);
    expect(outcomes.filter((code) => code !== 'PreconditionFailed')).toEqual(['no error']);
    expect(String(await second.read('lock'))).toBe(`${outcomes.indexOf('no error')}`);
    if (backend.kind === 'directory') return;
    await bucket.put('standard', 'ADR-20', { kind: 'standard' });
    await s3.copyObject({ Bucket, Key: 'copy', CopySource: 'b/standard' });
    expect(`${await second.read('standard', { Range: 'bytes=4-' })} ${await second.read('copy')}`).toBe('20 ADR-20');
    await s3.putObject({ Bucket, Key: 'standard', Body: 'replaced' });
    expect(await bucket.info('standard')).toMatchObject({ kind: 'extended', size: 8 });
  });
});

test('buckets are created, listed, located and deleted', async () => {
  const { s3 } = await serve(undefined, { region: 'eu-west-1' });
  await s3.createBucket({ Bucket: 'a', CreateBucketConfiguration: { LocationConstraint: 'eu-west-1' } });
  expect(await s3Code(s3.createBucket({ Bucket: 'a' }))).toBe('BucketAlreadyOwnedByYou');
  expect(await s3Code(s3.createBucket({ Bucket: 'a.b' }))).toBe('InvalidBucketName');
  const { Buckets, ContinuationToken } = await s3.listBuckets({ MaxBuckets: 1 });
  expect(Buckets).toEqual([{ Name: 'a', CreationDate: expect.any(Date) }]);
  expect((await s3.listBuckets({ ContinuationToken })).Buckets).toMatchObject([{ Name: 'b' }]);
  expect((await s3.getBucketLocation({ Bucket })).LocationConstraint).toBe('eu-west-1');
  expect((await s3.headBucket({ Bucket })).BucketRegion).toBe('eu-west-1');
  await s3.putObject({ Bucket, Key, Body: 'x' });
  expect(await s3Code(s3.deleteBucket({ Bucket }))).toBe('BucketNotEmpty');
  await s3.deleteObject({ Bucket, Key });
  await s3.deleteBucket({ Bucket });
  expect(await s3Code(s3.headBucket({ Bucket }))).toBe('NotFound');
  expect(await s3Code(s3.putObject({ Bucket, Key, Body: 'x' }))).toBe('NoSuchBucket');
});

test('in us-east-1, creating a bucket again succeeds and leaves it as it is', async () => {
  const { s3, bucket, keys } = await serve();
  await bucket.put(Key, 'kept');
  await s3.createBucket({ Bucket });
  expect(await keys()).toEqual([Key]);
});

test('an object keeps its headers and metadata, and has its MD5 as ETag until it is edited', async () => {
  const { s3, bucket, read } = await serve();
  const kept = { ContentType: 'text/csv', CacheControl: 'no-cache', ContentEncoding: 'gzip', Metadata: { a: 'b, c' } };
  const bytes = seededBytes(2 * MiB);
  const Body = Readable.from([bytes.subarray(0, MiB), bytes.subarray(MiB)]);
  expect((await s3.putObject({ Bucket, Key, Body, ContentLength: bytes.length, ...kept })).ETag).toBe(md5(bytes));
  expect(await s3.headObject({ Bucket, Key })).toMatchObject({ ...kept, ETag: md5(bytes), ContentLength: 2 * MiB });
  expect((await s3.headObject({ Bucket, Key, ResponseContentType: 'a/b' })).ContentType).toBe('a/b');
  expect(sha256Hex(await read(Key))).toBe(sha256Hex(bytes));
  const edit = await bucket.begin(Key);
  await edit.truncate(1);
  await edit.commit();
  const edited = await s3.headObject({ Bucket, Key, ChecksumMode: 'ENABLED' });
  expect([edited.ETag, edited.ChecksumCRC32]).toEqual([expect.stringMatching(/-1"$/), undefined]);
});

test('metadata that no header can carry is encoded or counted', async () => {
  const { url, bucket } = await serve();
  await bucket.put(Key, '', { metadata: { city: '東京\r\nX: y', 'two words': 'x' } });
  expect((await raw(url, 'HEAD', '/b/k')).headers).toMatchObject({
    'x-amz-meta-city': `=?UTF-8?B?${Buffer.from('東京\r\nX: y').toString('base64')}?=`,
    'x-amz-missing-meta': '1',
  });
});

test('a file name beyond ASCII leaves Content-Disposition readable', async () => {
  const { url } = await serve();
  const given = 'attachment; filename="é日.pdf"';
  await raw(url, 'PUT', '/b/k', { unsigned: { 'content-disposition': Buffer.from(given).toString('latin1') } });
  for (const query of [{}, { 'response-content-disposition': given }])
    expect((await raw(url, 'GET', '/b/k', { query })).headers['content-disposition']).toBe(
      'attachment; filename="%C3%A9%E6%97%A5.pdf"',
    );
});

test.each(['CRC32', 'CRC32C', 'CRC64NVME', 'MD5', 'SHA1', 'SHA256', 'SHA512'] as const)(
  'a %s checksum is checked and returned',
  async (algorithm) => {
    const check = { CRC32: 'cbf43926', CRC32C: 'e3069283', CRC64NVME: 'ae8b14860a799888' }[algorithm as string];
    const value = Buffer.from(check ?? hash(algorithm, '123456789'), 'hex').toString('base64');
    const [{ url, keys }, header] = [await serve(), `x-amz-checksum-${algorithm.toLowerCase()}`];
    const put = (body: string) => raw(url, 'PUT', '/b/k', { body, headers: { [header]: value } });
    expect([(await put('123456780')).code, await keys()]).toEqual(['BadDigest', []]);
    await put('123456789');
    const { headers } = await raw(url, 'GET', '/b/k', { headers: { 'x-amz-checksum-mode': 'ENABLED' } });
    expect(headers[header]).toBe(value);
  },
);

test('a body large enough to be digested on a thread is checked too', async () => {
  const store = await testStore(scratchDirectory(), { workers: 2 });
  const { url, keys, read } = await serve(store);
  const body = Buffer.concat([seededBytes(20 * MiB), Buffer.alloc(13 * MiB), seededBytes(100, 'end')]);
  const headers = { 'x-amz-checksum-sha256': hash('sha256', body, 'base64') };
  const refused = await raw(url, 'PUT', '/b/k', { body: flipped(body, 25 * MiB), headers });
  expect([refused.code, await keys()]).toEqual(['BadDigest', []]);
  expect((await raw(url, 'PUT', '/b/k', { body, headers })).headers.etag).toBe(md5(body));
  expect(sha256Hex(await read(Key))).toBe(sha256Hex(body));
});

test('a get obeys ranges and conditions', async () => {
  const { s3, url, read } = await serve();
  const { ETag } = await s3.putObject({ Bucket, Key, Body: '0123456789' });
  const ranges = { '2-4': '234', '7-': '789', '-2': '89', '8-99': '89', '-99': '0123456789', '5-2': '0123456789' };
  for (const [range, text] of Object.entries(ranges))
    expect(String(await read(Key, { Range: `bytes=${range}` }))).toBe(text);
  expect(await s3Code(read(Key, { Range: 'bytes=10-' }))).toBe('InvalidRange');
  expect((await s3.headObject({ Bucket, Key, PartNumber: 1 })).ContentRange).toBe('bytes 0-9/10');
  const modified = (await s3.headObject({ Bucket, Key })).LastModified!.toUTCString();
  expect((await s3.listObjectsV2({ Bucket })).Contents![0]!.LastModified).toEqual(new Date(modified));
  const past = new Date(0).toUTCString();
  const cases: [Record<string, string>, number][] = [
    [{ 'if-match': `"x", ${ETag}` }, 200],
    [{ 'if-match': '"x"' }, 412],
    [{ 'if-none-match': ETag! }, 304],
    [{ 'if-modified-since': modified }, 304],
    [{ 'if-modified-since': past }, 200],
    [{ 'if-unmodified-since': past }, 412],
    [{ 'if-match': ETag!, 'if-unmodified-since': past }, 200],
    [{ 'if-none-match': ETag!, 'if-modified-since': past }, 304],
    [{ range: 'bytes=1-2', 'if-range': ETag! }, 206],
    [{ range: 'bytes=1-2', 'if-range': '"x"' }, 200],
  ];
  for (const [headers, status] of cases)
    expect([headers, (await raw(url, 'GET', '/b/k', { headers })).status]).toEqual([headers, status]);
});

test('a put and a delete obey If-Match', async () => {
  const { s3, read, keys } = await serve();
  const put = (Body: string, IfMatch?: string) => s3Code(s3.putObject({ Bucket, Key, Body, IfMatch }));
  const remove = (IfMatch?: string) => s3Code(s3.deleteObject({ Bucket, Key, IfMatch }));
  expect([await put('a', md5('')), await remove('*'), await remove()]).toEqual(['NoSuchKey', 'NoSuchKey', 'no error']);
  await put('a');
  expect([await put('b', md5('a')), await put('c', md5('a'))]).toEqual(['no error', 'PreconditionFailed']);
  expect([await remove(md5('a')), String(await read(Key))]).toEqual(['PreconditionFailed', 'b']);
  const Objects = [{ Key, ETag: md5('a') }, { Key: 'absent' }];
  expect(await s3.deleteObjects({ Bucket, Delete: { Objects } })).toMatchObject({
    Errors: [{ Key, Code: 'PreconditionFailed' }],
    Deleted: [{ Key: 'absent' }],
  });
  expect([await remove(md5('b')), await remove(md5('b')), await keys()]).toEqual(['no error', 'NoSuchKey', []]);
});

test('a copy is a clone, which keeps or replaces the metadata', async () => {
  const { s3, store, read } = await serve();
  const Body = seededBytes(300 * KiB);
  await s3.putObject({ Bucket, Key: 'a+ ?', Body, Metadata: { n: '1' } });
  await s3.createBucket({ Bucket: 'c' });
  const packs = (await packsOf(store)).length;
  const CopySource = `b/${encodeURIComponent('a+ ?')}`;
  expect((await s3.copyObject({ Bucket: 'c', Key, CopySource })).CopyObjectResult!.ETag).toBe(md5(Body));
  await s3.copyObject({ Bucket, Key, CopySource, MetadataDirective: 'REPLACE', Metadata: { m: '2' } });
  expect(await packsOf(store)).toHaveLength(packs);
  expect((await s3.headObject({ Bucket: 'c', Key })).Metadata).toEqual({ n: '1' });
  expect((await s3.headObject({ Bucket, Key })).Metadata).toEqual({ m: '2' });
  expect((await read(Key, { Bucket: 'c' })).equals(Body)).toBe(true);
  expect(await s3Code(s3.copyObject({ Bucket, Key, CopySource: 'b/k' }))).toBe('InvalidRequest');
  expect(await s3Code(s3.copyObject({ Bucket, Key, CopySource, CopySourceIfMatch: '"x"' }))).toBe('PreconditionFailed');
  expect(await s3Code(s3.copyObject({ Bucket, Key, CopySource: 'b/absent' }))).toBe('NoSuchKey');
});

test('both listings give each key and common prefix once, whatever the size of a page', async () => {
  const { s3, bucket } = await serve();
  for (const name of ['a', 'a/1', 'a/2', 'a/b/1', 'a/b/2', 'a/c/', 'a0', 'b/1', 'b/2', 'c']) await bucket.put(name, '');
  const expected = { '': ['a', 'a/', 'a0', 'b/', 'c'], 'a/': ['a/1', 'a/2', 'a/b/', 'a/c/'], z: [] };
  const namesOf = ({ Contents = [], CommonPrefixes = [] }: any) =>
    [...Contents, ...CommonPrefixes].map(({ Key, Prefix }) => Key ?? Prefix).sort();
  for (const [Prefix, names] of Object.entries(expected)) {
    for (const MaxKeys of [1, 2, 1000]) {
      const request = { Bucket, Prefix, Delimiter: '/', MaxKeys };
      const [first, second]: string[][] = [[], []];
      for (let page: any = { IsTruncated: true }; page.IsTruncated; first.push(...namesOf(page)))
        page = await s3.listObjects({ ...request, Marker: page.NextMarker });
      for (let page: any = { IsTruncated: true }; page.IsTruncated; second.push(...namesOf(page)))
        page = await s3.listObjectsV2({ ...request, ContinuationToken: page.NextContinuationToken });
      expect([first, second]).toEqual([names, names]);
    }
  }
  expect(namesOf(await s3.listObjectsV2({ Bucket, StartAfter: 'b/1' }))).toEqual(['b/2', 'c']);
  expect(await s3Code(s3.listObjectsV2({ Bucket, ContinuationToken: '!' }))).toBe('InvalidArgument');
});

test('what is not implemented is refused, and changes nothing', async () => {
  const { s3, read } = await serve();
  await s3.putObject({ Bucket, Key, Body: 'kept' });
  const put = (more: object) => s3.putObject({ Bucket, Key, Body: 'lost', ...more });
  const calls = [
    s3.putObjectAcl({ Bucket, Key, ACL: 'private' }),
    s3.putObjectTagging({ Bucket, Key, Tagging: { TagSet: [] } }),
    s3.deleteObjectTagging({ Bucket, Key }),
    s3.renameObject({ Bucket, Key, RenameSource: 'b/other' }),
    s3.getBucketPolicy({ Bucket }),
    s3.deleteBucketLifecycle({ Bucket }),
    s3.createBucket({ Bucket: 'locked', ObjectLockEnabledForBucket: true }),
    put({ ServerSideEncryption: 'AES256' }),
    put({ ExpectedBucketOwner: '111122223333' }),
    put({ ACL: 'public-read' }),
    put({ StorageClass: 'GLACIER' }),
    put({ Tagging: 'a=b' }),
    put({ WriteOffsetBytes: 4 }),
    put({ IfNoneMatch: '"x"' }),
  ];
  expect(await Promise.all(calls.map(s3Code))).toEqual(calls.map(() => 'NotImplemented'));
  expect(String(await read(Key))).toBe('kept');
});

test('damage fails a get, and only the log says where it lies', async () => {
  const backend = memoryBackend();
  const writer = await memoryStore(backend);
  await (await writer.createBucket(Bucket)).put(Key, seededBytes(200 * KiB));
  const [{ id, bytes }] = await packsOf(writer);
  await replacePack(writer, id, flipped(bytes));
  const { url, log } = await serve(await memoryStore(backend));
  const failure = await sdk(url, KEYS.ann, { maxAttempts: 1 })
    .getObject({ Bucket, Key })
    .catch((error) => error);
  expect(failure).toMatchObject({ Code: 'InternalError', message: expect.not.stringMatching(/[0-9a-f]{12}/) });
  expect(log.at(-1)).toMatchObject({ status: 500, detail: expect.stringMatching(/[0-9a-f]{12}/) });
});
