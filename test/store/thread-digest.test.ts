import { createHash } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { ThreadDigest } from '../../src/pool/workers/thread-digest.js';
import { Workers } from '../../src/pool/workers/workers.js';
import { codeOf, KiB, MiB, seededBytes, seededText } from '../support/data.js';
import { memoryStore, spoilReleasedBlocks } from '../support/stores.js';
import { tarOf } from '../support/tar.js';

const members = Array.from({ length: 700 }, (_, at) => ({ name: `f${at}`, bytes: seededText(at * 7, at) }));
const MIXED = Buffer.concat([
  Buffer.alloc(100 * KiB),
  seededBytes(3 * MiB),
  Buffer.alloc(21 * MiB + 1),
  tarOf(members),
  seededBytes(2 * MiB + 5, 'more'),
  Buffer.alloc(9 * MiB),
]);

async function bucketWith(workers: number) {
  const store = await memoryStore(undefined, { workers });
  onTestFinished(() => store.close());
  const bucket = await store.createBucket('b');
  await spoilReleasedBlocks(store);
  return { bucket, workers: store.context.parts.workers };
}

test.each([
  ['chunks, inline bytes and zeros', MIXED, undefined],
  ['boundaries inside runs of zeros', MIXED, [0, 50 * KiB, 10 * MiB, 10 * MiB + 7, MIXED.length - 3]],
  ['nothing but zeros', Buffer.alloc(33 * MiB), undefined],
])('a thread computes the digest of a large put with %s', async (_, bytes, boundaries) => {
  const [threaded, alone] = [await bucketWith(2), await bucketWith(0)];
  const { digest, token } = await threaded.bucket.put('a', bytes, { boundaries });
  expect(threaded.workers.running).toBeGreaterThan(0);
  expect(digest).toBe(`SHA-256=${createHash('sha256').update(bytes).digest('base64url')}=`);
  expect(token).toBe((await alone.bucket.put('a', bytes, { boundaries })).token);
  expect(bytes.equals(await (await threaded.bucket.get('a')).bytes())).toBe(true);
});

test('puts that share a thread keep their digests apart', async () => {
  const { bucket } = await bucketWith(2);
  const contents = [0, 1, 2].map((skipped) => MIXED.subarray(skipped));
  const results = await Promise.all(contents.map((bytes, at) => bucket.put(`o${at}`, bytes)));
  expect(results.map(({ digest }) => digest)).toEqual(
    contents.map((bytes) => `SHA-256=${createHash('sha256').update(bytes).digest('base64url')}=`),
  );
});

test('a put fails and commits nothing if the thread with its digest ends', async () => {
  const { bucket, workers } = await bucketWith(2);
  const onProgress = ({ bytes }: { bytes: number }) => void (bytes > MiB && bytes <= 3 * MiB && workers.close());
  expect(await codeOf(bucket.put('a', MIXED, { onProgress }))).toBe('IO');
  expect(await codeOf(bucket.info('a'))).toBe('OBJECT_NOT_FOUND');
  expect((await bucket.put('a', MIXED)).size).toBe(MIXED.length);
});

test('no thread is given up to a digest if it is the only one', async () => {
  expect(await ThreadDigest.begin(new Workers(1))).toBeUndefined();
});
