import { hash } from 'node:crypto';
import type { S3 } from '@aws-sdk/client-s3';
import { expect, test } from 'vitest';
import { storedBytes } from '../support/damage.js';
import { KiB, seededBytes } from '../support/data.js';
import { onEachBackend, testStore } from '../support/stores.js';
import { Bucket, KEYS, s3Code, sampleTar, sdk, serve } from './fixture.js';

const Key = 'k';
const SMALL_PARTS = { limits: { minPartBytes: 4 } };

async function begin(s3: S3, bodies: (Buffer | string)[], options: any = {}) {
  const { UploadId } = await s3.createMultipartUpload({ Bucket, Key, ...options });
  const upload = { Bucket, Key: options.Key ?? Key, UploadId };
  const Parts = await Promise.all(
    bodies.map(async (Body, index) => {
      const part = { PartNumber: index + 1, ChecksumAlgorithm: options.ChecksumAlgorithm };
      return { ...(await s3.uploadPart({ ...upload, ...part, Body })), PartNumber: index + 1 };
    }),
  );
  const complete = (more = {}, client = s3) =>
    client.completeMultipartUpload({ ...upload, MultipartUpload: { Parts }, ...more });
  return { upload, Parts, complete };
}

function cutAt(bytes: Buffer, offsets: number[]): Buffer[] {
  return [0, ...offsets].map((start, index) => bytes.subarray(start, offsets[index]));
}

onEachBackend('a multipart upload', (backend) => {
  test('survives a restart and a collection', async () => {
    const location = await backend.location();
    const first = await serve(await testStore(location, { workers: 0 }), SMALL_PARTS);
    const bytes = seededBytes(900 * KiB);
    const bodies = cutAt(bytes, [300_001, 700_000]);
    const { upload, complete } = await begin(first.s3, bodies, { ContentType: 'a/b', Metadata: { n: '1' } });
    await first.gateway.close();
    await first.store.close();

    const { s3, url, store, read, keys } = await serve(await testStore(location, { workers: 0 }), SMALL_PARTS);
    await store.gc({ grace: 0 });
    expect(await keys()).toEqual([]);
    expect((await s3.listParts(upload)).Parts!.map(({ Size }) => Size)).toEqual(bodies.map(({ length }) => length));
    const ETag = `"${hash('md5', Buffer.concat(bodies.map((body) => hash('md5', body, 'buffer'))))}-3"`;
    const answer = { ETag, Location: `${url}/b/k` };
    expect([await complete({}, s3), await complete({}, s3)]).toMatchObject([answer, answer]);
    await store.gc({ grace: 0 });
    expect((await read(Key)).equals(bytes)).toBe(true);
    expect(await s3.headObject({ Bucket, Key })).toMatchObject({ ETag, ContentType: 'a/b', Metadata: { n: '1' } });
    expect((await s3.listMultipartUploads({ Bucket })).Uploads).toBeUndefined();
  });
});

test.each([
  ['random bytes', seededBytes(3000 * KiB)],
  ['a tar cut in members and in a header', sampleTar(100)],
])('parts of %s deduplicate against the whole', async (_, bytes) => {
  const { s3, store, bucket } = await serve(undefined, SMALL_PARTS);
  const whole = await bucket.put('whole', bytes);
  const before = await storedBytes(store);
  const { complete } = await begin(s3, cutAt(bytes, [1024 + 100, 1_000_001, 2048 * KiB]));
  // Before any collection: only the chunks at the seams are new.
  expect((await storedBytes(store)) - before).toBeLessThan(before / 5);
  await complete();
  expect((await bucket.info(Key)).token).toBe(whole.token);
  await store.gc({ grace: 0 });
  expect(await storedBytes(store)).toBeLessThan(before * 1.05);
});

test('a wrong list of parts is refused, and the upload goes on', async () => {
  const { s3, url, read, keys } = await serve(undefined, SMALL_PARTS);
  const { upload, Parts, complete } = await begin(s3, ['aaaa', 'b', 'cccc']);
  const [a, b, c] = Parts;
  const code = (...Parts: object[]) => s3Code(complete({ MultipartUpload: { Parts } }));
  expect(await code(a, b, c)).toBe('EntityTooSmall');
  expect(await code(c, a)).toBe('InvalidPartOrder');
  expect(await code({ ...a, ETag: c.ETag })).toBe('InvalidPart');
  expect(await code({ ...a, PartNumber: 4 })).toBe('InvalidPart');
  expect(await code()).toBe('MalformedXML');
  expect(await s3Code(complete({ Key: 'other' }))).toBe('NoSuchUpload');
  expect(await s3Code(complete({}, sdk(url, KEYS.bob)))).toBe('AccessDenied');
  expect(await s3Code(s3.uploadPart({ ...upload, PartNumber: 10_001, Body: 'x' }))).toBe('InvalidArgument');
  expect(await keys()).toEqual([]);
  await s3.putObject({ Bucket, Key, Body: 'in the way' });
  expect(await s3Code(complete({ MultipartUpload: { Parts: [a] }, IfNoneMatch: '*' }))).toBe('PreconditionFailed');
  const { ETag } = await s3.uploadPart({ ...upload, PartNumber: 3, Body: 'C' });
  expect([await code(a, { PartNumber: 3, ETag }), String(await read(Key))]).toEqual(['no error', 'aaaaC']);
});

test('a part can be a range of another object', async () => {
  const { s3, read } = await serve(undefined, SMALL_PARTS);
  await s3.putObject({ Bucket, Key: 'source', Body: '0123456789' });
  const { upload, Parts, complete } = await begin(s3, ['head'], { ChecksumAlgorithm: 'CRC32' });
  const copy = (PartNumber: number, CopySourceRange?: string) =>
    s3.uploadPartCopy({ ...upload, PartNumber, CopySource: 'b/source', CopySourceRange });
  expect(await s3Code(copy(2, 'bytes=5-10'))).toBe('InvalidArgument');
  Parts.push({ ...(await copy(2, 'bytes=2-5')).CopyPartResult, PartNumber: 2 } as any);
  Parts.push({ ...(await copy(3)).CopyPartResult, PartNumber: 3 } as any);
  await complete();
  expect(String(await read(Key))).toBe('head23450123456789');
});

test('the checksum of the object is made from those of its parts', async () => {
  const { s3 } = await serve(undefined, SMALL_PARTS);
  const bytes = seededBytes(5000);
  const bodies = cutAt(bytes, [1001, 3000]);
  for (const ChecksumAlgorithm of ['CRC32', 'CRC32C', 'CRC64NVME'] as const) {
    const field = `Checksum${ChecksumAlgorithm}` as const;
    const whole = (await s3.putObject({ Bucket, Key: 'whole', Body: bytes, ChecksumAlgorithm }))[field];
    const { complete } = await begin(s3, bodies, { ChecksumAlgorithm, ChecksumType: 'FULL_OBJECT' });
    expect(await s3Code(complete({ [field]: 'AAAAAB==' }))).toBe('BadDigest');
    expect(await complete({ [field]: whole })).toMatchObject({ [field]: whole, ChecksumType: 'FULL_OBJECT' });
  }
  const { complete } = await begin(s3, bodies, { ChecksumAlgorithm: 'SHA256' });
  const digests = Buffer.concat(bodies.map((body) => hash('sha256', body, 'buffer')));
  expect((await complete()).ChecksumSHA256).toBe(`${hash('sha256', digests, 'base64')}-3`);
});

test('uploads and parts are listed in pages, and an abort gives their space back', async () => {
  const { s3, store } = await serve();
  const { upload, complete } = await begin(s3, [seededBytes(200 * KiB), 'b', 'c']);
  const [later, earlierKey] = [await begin(s3, []), await begin(s3, [], { Key: 'a' })];
  const ids = [];
  for (let page: any = { IsTruncated: true }; page.IsTruncated; ids.push(page.Uploads[0].UploadId)) {
    const markers = { KeyMarker: page.NextKeyMarker, UploadIdMarker: page.NextUploadIdMarker };
    page = await s3.listMultipartUploads({ Bucket, MaxUploads: 1, ...markers });
  }
  expect(ids).toEqual([earlierKey.upload, upload, later.upload].map(({ UploadId }) => UploadId));
  expect(await s3.listParts({ ...upload, MaxParts: 1, PartNumberMarker: '1' })).toMatchObject({
    Parts: [{ PartNumber: 2 }],
    IsTruncated: true,
    NextPartNumberMarker: '2',
  });
  await s3.abortMultipartUpload(upload);
  expect([await s3Code(complete()), await s3Code(s3.listParts(upload))]).toEqual(['NoSuchUpload', 'NoSuchUpload']);
  await store.gc({ grace: 0 });
  expect(await storedBytes(store)).toBeLessThan(20 * KiB);
});
