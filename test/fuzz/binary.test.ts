import { expect, test, vi } from 'vitest';
import { sha256 } from '../../src/base/bytes.js';
import { Chunker } from '../../src/cdc/chunker.js';
import { Builder } from '../../src/manifest/builder.js';
import { decodeNode } from '../../src/manifest/node.js';
import { readContent } from '../../src/manifest/read-content.js';
import { findInTree } from '../../src/manifest/tree.js';
import { walk } from '../../src/manifest/walk.js';
import { inspectPack } from '../../src/pool/collection/inspect.js';
import { decodeFrame } from '../../src/pool/frames.js';
import { ENTRY_BYTES, sortEntries } from '../../src/pool/index/entries.js';
import { readFrame } from '../../src/pool/pack.js';
import { packsOf } from '../support/damage.js';
import { codeOf, collect, KiB, MiB, seededBytes, seededText } from '../support/data.js';
import { memoryBackend } from '../support/memory-backend.js';
import { memoryStore, TINY } from '../support/stores.js';
import { tarOf } from '../support/tar.js';
import { fuzz, outcomeOf } from './mutations.js';

async function filledStore(rangeReads = true) {
  const store = await memoryStore(memoryBackend({ rangeReads }), { geometry: TINY });
  const bucket = await store.createBucket('b');
  const contents = [seededText(6000), seededBytes(700, 1), tarOf([{ name: 'a', bytes: seededText(300, 2) }])];
  const roots: Buffer[] = [];
  for (const bytes of contents) {
    await bucket.put('a', bytes);
    roots.push((await bucket.catalog.resolve('a')).item!.content!.root);
  }
  const packs = (await packsOf(store)).map(({ bytes }) => bytes);
  return { pool: await store.context.pool(), roots, packs };
}

test('a frame yields only chunks under their true fingerprints, or is damaged', async () => {
  const { pool, packs } = await filledStore();
  const frames = packs.map((pack) => pack.subarray(5));
  const outcomes = await fuzz(frames, 1500, async (bytes) => {
    const frame = readFrame(bytes);
    const decoded = await decodeFrame(pool.workers, frame);
    expect(decoded.memoryBytes).toBeLessThan(3 * MiB);
    for (const chunk of decoded.all()) expect(sha256(chunk.bytes).equals(chunk.fingerprint)).toBe(true);
    for (const { fingerprint } of frame.chunks) {
      const chunk = decoded.chunk(fingerprint);
      expect(chunk ? sha256(chunk).equals(fingerprint) : !decoded.intact).toBe(true);
    }
  });
  expect(outcomes).toEqual(['DAMAGED', 'value']);
});

test('a pack is always inspected to a verdict, and is sound only if its chunks are the ones that were written', async () => {
  const { pool, packs } = await filledStore();
  const key = { kind: 'pack', id: 'f'.repeat(24), part: 0 } as const;
  const verdicts = new Set<boolean>();
  const outcomes = await fuzz(packs, 700, async (bytes) => {
    await pool.backend.blobs.put(key, bytes);
    const { sound, frames } = (await inspectPack(pool, key.id))!;
    verdicts.add(sound);
    for (const { fingerprint } of sound ? frames.flatMap((frame) => frame.chunks) : []) {
      expect(packs.some((pack) => pack.includes(fingerprint))).toBe(true);
    }
  });
  expect([outcomes, verdicts.size]).toEqual([['value'], 2]);
});

test.each(['native', 'wasm'])(
  '%s zstd gives exactly the stated size or damage, and works on afterwards',
  async (kind) => {
    vi.resetModules();
    vi.stubEnv('CHUNKJET_ZSTD', kind);
    const { compress, decompress } = await import('../../src/pool/zstd.js');
    const contents = [seededText(2000), Buffer.alloc(2000, 'ab'), seededBytes(2000), Buffer.alloc(900 * KiB)];
    const frames = await Promise.all(contents.map(compress));
    vi.unstubAllEnvs();
    const outcomes = await fuzz(frames, 1500, async (frame) => {
      const result = await decompress(frame, 2000).catch((error) => error);
      expect(result.length ?? result.code).toBeOneOf([2000, 'DAMAGED']);
      expect((await decompress(frames[0]!, 2000)).equals(contents[0]!)).toBe(true);
    });
    expect(outcomes).toEqual(['value']);
    // Large frames are decoded side by side on other threads, where one's failure must not spoil the next.
    const sizes = Array.from({ length: 16 }, (_, at) => 900 * KiB - (at % 2));
    const codes = await Promise.all(sizes.map((size) => codeOf(decompress(frames[3]!, size))));
    expect(codes).toEqual(sizes.map((size) => (size % 2 ? 'DAMAGED' : 'no error')));
    await expect(decompress(frames[3]!, 2000)).rejects.toMatchObject({ code: 'DAMAGED' });
  },
);

test.each([true, false])('an index segment gives its own pages or damage (range reads: %s)', async (rangeReads) => {
  const { pool } = await filledStore(rangeReads);
  const entries = sortEntries([seededBytes(300 * ENTRY_BYTES)]);
  const run = await pool.runs.write([entries], 300);
  const page = await pool.runs.fetchPage(run, 0);
  const key = { kind: 'index', id: run.id, part: 0 } as const;
  const outcomes = await fuzz([(await pool.backend.blobs.get(key))!], 600, async (bytes) => {
    await pool.backend.blobs.put(key, bytes);
    const { runs } = pool.uncached();
    await outcomeOf(async () => expect((await runs.fetchPage(run, 0)).equals(page)).toBe(true));
    expect(Buffer.concat(await collect(runs.scan([run]))).equals(entries)).toBe(true);
  });
  expect(outcomes).toEqual(['DAMAGED', 'value']);
});

test('a list of condemned blobs reads as it was written, or is damaged', async () => {
  const { pool } = await filledStore();
  const doomed = new Map([
    ['a'.repeat(24), 'pack'],
    ['b'.repeat(24), 'index'],
  ] as const);
  const list = await pool.condemned.write(doomed);
  const key = { kind: 'index', id: list.id, part: 0 } as const;
  const outcomes = await fuzz([(await pool.backend.blobs.get(key))!], 600, async (bytes) => {
    await pool.backend.blobs.put(key, bytes);
    expect(await pool.uncached().condemned.read([list])).toEqual(doomed);
  });
  expect(outcomes).toEqual(['DAMAGED', 'value']);
});

test('a manifest node reads as exactly the length that it states, or fails with a code', async () => {
  const { pool, roots } = await filledStore();
  const outcomes = await fuzz(roots, 1500, async (root) => {
    const end = Math.min(decodeNode(root).length, 4 * MiB);
    const pieces = (await collect(readContent(pool, root, 0, end))).flat();
    expect(pieces.reduce((sum, piece) => sum + piece.length, 0)).toBe(end);
  });
  expect(outcomes).toEqual(expect.arrayContaining(['DAMAGED', 'UNSUPPORTED_FORMAT', 'value']));
});

test('a tree node is searched and walked, or fails with a code', async () => {
  const { pool, roots } = await filledStore();
  const nodes: Buffer[] = [];
  const builder = new Builder('tree', 3, ({ bytes }) => nodes.push(bytes));
  for (let at = 10; at < 40; at++) {
    const root = roots[at % 2]!;
    builder.addName({ key: Buffer.from(`${at}`), meta: Buffer.from('m'), root, length: decodeNode(root).length });
  }
  nodes.push(builder.finish());
  const outcomes = await fuzz(nodes, 1000, async (root) => {
    await outcomeOf(() => findInTree(pool, root, Buffer.from('20')));
    await walk(pool, root, { enter: () => true, chunks() {} });
  });
  expect(outcomes).toEqual(['DAMAGED', 'UNSUPPORTED_FORMAT', 'value']);
});

test('a node of a later format, type or kind of entry is refused by name', () => {
  const later = { '020000': '"2"', '010500': 'node type 5', '0100000701': 'entry kind 7' };
  for (const [hex, named] of Object.entries(later)) expect(() => decodeNode(Buffer.from(hex, 'hex'))).toThrow(named);
});

test('whatever is done to a tar, its pieces add up to it', async () => {
  const members = [0, 100, 1500].map((size) => ({ name: 'n'.repeat(size / 10 + 1), bytes: seededText(size) }));
  const outcomes = await fuzz([tarOf(members), tarOf(members, { format: 'pax' })], 1000, (bytes) => {
    const pieces: Buffer[] = [];
    const keep = (piece: Buffer) => void pieces.push(Buffer.from(piece));
    const chunker = new Chunker(TINY, { chunk: keep, inline: keep, zeros: (length) => keep(Buffer.alloc(length)) });
    chunker.push(bytes);
    chunker.cut();
    expect(Buffer.concat(pieces).equals(bytes)).toBe(true);
    expect(pieces.every((piece) => piece.length <= TINY.max || !piece.some(Boolean))).toBe(true);
  });
  expect(outcomes).toEqual(['value']);
});
