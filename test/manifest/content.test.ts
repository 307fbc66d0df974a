import { sha256 } from '@noble/hashes/sha2.js';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Builder } from '../../src/manifest/builder.js';
import { decodeNode } from '../../src/manifest/node.js';
import { entriesOf } from '../../src/manifest/read-content.js';
import { intercepted } from '../support/damage.js';
import { collect, KiB, MiB, seededBytes, seededText } from '../support/data.js';
import { memoryBackend } from '../support/memory-backend.js';
import { bytesInRootOf, memoryStore, TINY } from '../support/stores.js';
import { awkwardBytes, inSlices, sliceSizes } from '../support/streams.js';
import { tarOf } from '../support/tar.js';

const hex = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');
const newBucket = async (geometry?: typeof TINY) => (await memoryStore(undefined, { geometry })).createBucket('b');

test('any bytes in any slices come back the same, in any range, with the same token', async () => {
  const bucket = await newBucket(TINY);
  const property = fc.asyncProperty(
    awkwardBytes,
    sliceSizes,
    fc.nat(),
    fc.nat(4000),
    async (bytes, sizes, at, length) => {
      const sliced = await bucket.put('sliced', inSlices(bytes, sizes));
      const whole = await bucket.put('whole', bytes);
      const inRoot = await bytesInRootOf(bucket, 'whole');
      expect([whole.token, whole.newBytes, whole.storedBytes]).toEqual([sliced.token, inRoot, inRoot]);
      expect(hex(await (await bucket.get('sliced')).bytes())).toBe(hex(bytes));
      const offset = at % (bytes.length + 1);
      const range = await bucket.get('sliced', { range: { offset, length } });
      expect(hex(await range.bytes())).toBe(hex(bytes.subarray(offset, offset + length)));
    },
  );
  await fc.assert(property);
});

test('the token of a small object is the hash of the node that docs/format.md spells out', async () => {
  const bucket = await newBucket();
  const chunk = seededBytes(300);
  const roots: [Buffer, string][] = [
    [Buffer.alloc(0), '010000'],
    [Buffer.from('hi'), '010000' + '01026869'],
    [Buffer.alloc(16_384), '010000' + '02808001'],
    [chunk, `01000000ac02${hex(sha256(chunk))}`],
  ];
  for (const [bytes, root] of roots) {
    expect((await bucket.put('a', bytes)).token).toBe(hex(sha256(Buffer.from(root, 'hex'))));
  }
});

test('tokens are pinned', async () => {
  const bucket = await newBucket();
  const members = Array.from({ length: 200 }, (_, at) => ({ name: `file${at}`, bytes: seededText(at * 37, at) }));
  const tokenOf = async (bytes: Buffer) => (await bucket.put('a', bytes)).token;
  expect(await tokenOf(seededBytes(4 * MiB, 'pinned'))).toMatchInlineSnapshot(
    `"7b89730e0ae76bc8f4fb0fae3d84d0847b3f77ca2872267008fa4c54ebd3105d"`,
  );
  expect(await tokenOf(tarOf(members))).toMatchInlineSnapshot(
    `"6bf6b14bcb7e02a6b4524d641c601ab9a68164ae80892ba8c17309ab8b8a5688"`,
  );
  expect(await tokenOf(tarOf(members, { format: 'pax' }))).toMatchInlineSnapshot(
    `"98c911d0d8f3ff3d19b0bdb2f4f4b81023c0bab83a4f359875786f167136911e"`,
  );
});

test('each fingerprint in a deep manifest is the SHA-256 of its bytes', async () => {
  const bucket = await newBucket(TINY);
  const bytes = seededBytes(100 * KiB);
  await bucket.put('a', bytes);
  const { root } = (await bucket.catalog.resolve('a')).item!.content!;
  expect(decodeNode(root).level).toBeGreaterThan(2);
  const entries = (await collect(entriesOf(await bucket.catalog.bucket.context.pool(), root))).flat();
  expect(entries.length).toBeGreaterThan(200);
  for (const { fingerprint, offset, length } of entries.filter((entry) => !entry.inline)) {
    expect(hex(fingerprint!)).toBe(hex(sha256(bytes.subarray(offset, offset + length))));
  }
});

test('nodes stay bounded when entries never or always ask for an end', () => {
  const entries = [
    { length: 5 },
    { length: 5, fingerprint: Buffer.alloc(32) },
    { length: 999, inline: Buffer.alloc(999, 1) },
  ];
  for (const entry of entries) {
    const sizes: number[] = [];
    const builder = new Builder('manifest', 32, ({ bytes }) => sizes.push(bytes.length));
    for (let count = 0; count < 5000; count++) builder.addEntry(entry);
    const root = builder.finish();
    expect(decodeNode(root)).toMatchObject({ count: 5000, length: 5000 * entry.length });
    expect(root.length).toBeLessThanOrEqual(2 * KiB);
    expect(Math.max(...sizes)).toBeLessThan(26 * KiB);
  }
});

test('boundary hints let records that move about share their chunks', async () => {
  const bucket = await newBucket();
  const records = Array.from({ length: 50 }, (_, at) => seededBytes(1000, at));
  const boundaries = records.map((_, at) => at * 1000);
  const first = await bucket.put('a', Buffer.concat(records), { boundaries });
  expect((await bucket.put('a', inSlices(Buffer.concat(records), [333]), { boundaries })).token).toBe(first.token);
  const moved = Buffer.concat(records.toReversed());
  expect((await bucket.put('a', moved, { boundaries })).newBytes).toBe(0);
  expect(moved.equals(await (await bucket.get('a')).bytes())).toBe(true);
  await expect(bucket.put('a', moved, { boundaries: [5, 4] })).rejects.toMatchObject({ code: 'INVALID_RANGE' });
});

test.each([
  [7, 2],
  [24, 10],
])("a read of %i MiB fetches under %i ahead, and then at its reader's pace", async (size, ahead) => {
  const backend = memoryBackend({ blobBytes: 60 * KiB });
  const bytes = seededBytes(size * MiB);
  await (await (await memoryStore(backend)).createBucket('b')).put('a', bytes);
  let fetched = 0;
  const counting = intercepted(backend, (call, [, range]) => {
    if (call === 'blobs.get') fetched += range?.length ?? 0;
  });
  const reader = (await (await (await memoryStore(counting)).bucket('b')).get('a'))[Symbol.asyncIterator]();
  await reader.next();
  await new Promise((resolve) => setTimeout(resolve, 100));
  expect(fetched).toBeGreaterThan(100 * KiB);
  expect(fetched).toBeLessThan(ahead * MiB);
  await reader.return(undefined);
});
