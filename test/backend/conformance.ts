import { randomBytes } from 'node:crypto';
import { describe, expect, it, onTestFinished } from 'vitest';
import type { Backend, BlobKey, BlobKind, StoredRecord } from '../../src/backend/backend.js';
import { codeOf, collect, seededBytes } from '../support/data.js';

export interface FreshStore {
  /** On an empty store that has not been prepared. The suite closes it. */
  backend: Backend;
  /** Another handle on the same store. The suite closes it. */
  reopen(): Promise<Backend>;
}

export const blobKey = (kind: BlobKind = 'pack'): BlobKey => ({ kind, id: randomBytes(12).toString('hex'), part: 0 });

const text = (value: unknown) => Buffer.from(String(value));
const times = <T>(count: number, make: (index: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const keysUnder = async (backend: Backend, prefix: string) =>
  (await collect(backend.records.list(prefix))).map((record) => record.key).sort();

/** What every backend must do. */
export function backendConformance(name: string, open: () => Promise<FreshStore>): void {
  async function fresh(prepare = true) {
    const { backend, reopen } = await open();
    if (prepare) await backend.prepare();
    const other = await reopen();
    onTestFinished(async () => {
      await other.close();
      await backend.close();
    });
    return { backend, other, records: backend.records, blobs: backend.blobs };
  }

  describe(`${name}: the store`, () => {
    it('reads as empty until it is prepared', async () => {
      const { backend, records, blobs } = await fresh(false);
      expect(await records.read('a/b')).toBeUndefined();
      expect(await keysUnder(backend, 'a')).toEqual([]);
      expect(await blobs.get(blobKey())).toBeUndefined();
      expect(await blobs.exists(blobKey('index'))).toBe(false);
      expect(await collect(blobs.list('pack'))).toEqual([]);
      expect(await backend.usage()).toEqual({ packBytes: 0, metadataBytes: 0 });
      expect(await backend.tidy(Date.now())).toBe(0);
    });

    it('shows a handle that was opened early what another writes later', async () => {
      const { backend, other } = await fresh(false);
      const key = blobKey();
      expect(await other.records.read('a/b')).toBeUndefined();
      expect(await other.blobs.get(key)).toBeUndefined();
      await backend.prepare();
      await backend.records.write('a/b', text(1), undefined);
      await backend.blobs.put(key, text(2));
      expect((await other.records.read('a/b'))?.value).toEqual(text(1));
      expect(await other.blobs.get(key)).toEqual(text(2));
    });

    it('can be prepared by several at once', async () => {
      const { backend, other } = await fresh(false);
      await times(6, (index) => (index % 2 ? backend : other).prepare());
      expect(await other.records.write('a/b', text(1), undefined)).toBeDefined();
    });

    it('counts packs apart from metadata', async () => {
      const { backend, records, blobs } = await fresh();
      await blobs.put(blobKey(), seededBytes(30_000));
      await blobs.put(blobKey('index'), seededBytes(5000));
      await records.write('a/b', seededBytes(5000), undefined);
      const usage = await backend.usage();
      expect(usage.packBytes).toBeGreaterThanOrEqual(30_000);
      expect(usage.packBytes).toBeLessThan(35_000);
      expect(usage.metadataBytes).toBeGreaterThanOrEqual(10_000);
      expect(usage.metadataBytes).toBeLessThan(30_000);
    });

    it('keeps everything that was written when it is tidied', async () => {
      const { backend, records, blobs } = await fresh();
      const key = blobKey();
      await blobs.put(key, text('blob'));
      const revision = await records.write('a/b', text(1), undefined);
      await backend.tidy(Date.now() + 60_000);
      expect(await blobs.get(key)).toEqual(text('blob'));
      expect((await records.read('a/b'))?.revision).toBe(revision);
    });

    it('passes on the result or the failure of work done with the reserve', async () => {
      const { backend, records } = await fresh();
      expect(await backend.withReserve(() => records.write('a/b', text(1), undefined))).toBeDefined();
      const failure = new Error('mine');
      await expect(backend.withReserve(() => Promise.reject(failure))).rejects.toBe(failure);
    });

    it('is empty once destroyed, and can be prepared again', async () => {
      const { backend, records, blobs } = await fresh();
      await records.write('a/b', text(1), undefined);
      await blobs.put(blobKey(), text(1));
      await blobs.put(blobKey('index'), text(1));
      await backend.destroy();
      await backend.destroy();
      expect(await records.read('a/b')).toBeUndefined();
      await backend.prepare();
      expect([...(await collect(blobs.list('pack'))), ...(await collect(blobs.list('index')))]).toEqual([]);
      expect(await records.write('a/b', text(2), undefined)).toBeDefined();
    });
  });

  describe(`${name}: records`, () => {
    it('returns the value, revision and time of a write', async () => {
      const { other, records } = await fresh();
      const key = `a/${'x'.repeat(128)}/0_-`;
      const revision = await records.write(key, text('one'), undefined);
      const record = await other.records.read(key);
      expect(record).toMatchObject({ key, value: text('one'), revision });
      expect(Math.abs(record!.time - Date.now())).toBeLessThan(60_000);
    });

    it('holds an empty value and one at the limit, and refuses a larger one', async () => {
      const { backend, records } = await fresh();
      const largest = seededBytes(backend.limits.recordBytes);
      await records.write('empty', new Uint8Array(), undefined);
      await records.write('a/large', largest, undefined);
      expect((await records.read('empty'))?.value.length).toBe(0);
      expect((await records.read('a/large'))?.value.equals(largest)).toBe(true);
      const refused = await codeOf(records.write('a/huge', Buffer.alloc(2 * largest.length), undefined));
      expect(['LIMIT_EXCEEDED', 'PAYLOAD_LIMIT']).toContain(refused);
    });

    it('writes and deletes only at the expected revision', async () => {
      const { records } = await fresh();
      const first = (await records.write('a/b', text(1), undefined))!;
      expect(await records.write('a/b', text(2), undefined)).toBeUndefined();
      expect(await records.write('a/absent', text(2), first)).toBeUndefined();
      expect(await records.delete('a/absent', first)).toBe(false);
      const second = (await records.write('a/b', text(1), first))!;
      expect(second).not.toBe(first);
      expect(await records.write('a/b', text(3), first)).toBeUndefined();
      expect(await records.delete('a/b', first)).toBe(false);
      expect(await records.read('a/b')).toMatchObject({ value: text(1), revision: second });
      expect(await records.delete('a/b', second)).toBe(true);
      expect(await records.delete('a/b', second)).toBe(false);
      expect(await records.read('a/b')).toBeUndefined();
    });

    it('never honours a revision from before a deletion', async () => {
      const { backend, records } = await fresh();
      const old = (await records.write('a/b', text(1), undefined))!;
      await records.delete('a/b', old);
      expect(await keysUnder(backend, 'a')).toEqual([]);
      expect(await records.write('a/b', text(2), old)).toBeUndefined();
      const reborn = await records.write('a/b', text(1), undefined);
      expect([undefined, old]).not.toContain(reborn);
      expect(await records.write('a/b', text(3), old)).toBeUndefined();
      expect(await records.delete('a/b', old)).toBe(false);
    });

    it('lets one of many racing creators, updaters or deleters win', async () => {
      const { backend, other } = await fresh();
      const handle = (index: number) => (index % 2 ? backend : other).records;
      let current: string | undefined;
      for (let round = 0; round < 2; round++) {
        const results = await times(12, (index) => handle(index).write('a/b', text(index), current));
        expect(results.filter(Boolean)).toHaveLength(1);
        current = results.find(Boolean);
        expect((await handle(0).read('a/b'))?.value).toEqual(text(results.indexOf(current)));
      }
      expect((await times(12, (index) => handle(index).delete('a/b', current!))).filter(Boolean)).toHaveLength(1);
    });

    it('lets either an update or a deletion win, never both', async () => {
      const { other, records } = await fresh();
      for (let round = 0; round < 10; round++) {
        const key = `a/${round}`;
        const revision = (await records.write(key, text(1), undefined))!;
        const [written, deleted] = await Promise.all([
          records.write(key, text(2), revision),
          times(round, () => other.records.read(key)).then(() => other.records.delete(key, revision)),
        ]);
        expect(deleted).toBe(written === undefined);
        expect((await records.read(key))?.revision).toBe(written);
      }
    });

    it('loses no increment of a contended counter', async () => {
      const { backend, other } = await fresh();
      const acknowledged: number[] = [];
      await times(4, async (index) => {
        const { records } = index % 2 ? backend : other;
        for (let done = 0; done < 10; ) {
          const record = await records.read('counter');
          const count = Number(record?.value ?? 0) + 1;
          if (!(await records.write('counter', text(count), record?.revision))) continue;
          acknowledged.push(count);
          done++;
        }
      });
      // A write whose acknowledgement was lost may have counted too, so the total can be higher.
      expect(new Set(acknowledged).size).toBe(40);
      expect((await backend.records.read('counter'))?.value).toEqual(text(Math.max(...acknowledged)));
    });

    it('lists by whole tokens, at any depth', async () => {
      const { backend, records } = await fresh();
      for (const key of ['a/b/c', 'a/b/d/e', 'a/bc/d', 'ab/c']) await records.write(key, text(key), undefined);
      expect(await keysUnder(backend, 'a')).toEqual(['a/b/c', 'a/b/d/e', 'a/bc/d']);
      expect(await keysUnder(backend, 'a/b')).toEqual(['a/b/c', 'a/b/d/e']);
      expect(await keysUnder(backend, 'b')).toEqual([]);
      expect(await collect(records.list('ab'))).toEqual([await records.read('ab/c')]);
    });

    it('lists every key while they are being rewritten and others come and go', async () => {
      const { other, records } = await fresh();
      const keys = Array.from({ length: 40 }, (_, index) => `a/${index % 5}/${index}`);
      const revisions = await times(keys.length, (index) => records.write(keys[index]!, text(0), undefined));
      let writing = true;
      const writers = times(keys.length, async (index) => {
        for (let round = 1; round <= 4; round++) {
          revisions[index] = await records.write(keys[index]!, text(round), revisions[index]);
          const passing = `${keys[index]}-passing`;
          if (index < 5) await records.delete(passing, (await records.write(passing, text(0), undefined))!);
        }
      }).finally(() => {
        writing = false;
      });
      do {
        const seen = new Map<string, number>();
        for await (const { key, value } of other.records.list('a')) {
          expect(Number(value)).toBeGreaterThanOrEqual(seen.get(key) ?? 0);
          seen.set(key, Number(value));
        }
        expect(keys.filter((key) => !seen.has(key))).toEqual([]);
      } while (writing);
      await writers;
    });
  });

  describe(`${name}: watching`, () => {
    async function watch(backend: Backend, updatesOnly = false) {
      const stop = new AbortController();
      onTestFinished(() => stop.abort());
      const events = (await backend.records.watch('a', { updatesOnly, signal: stop.signal }))[Symbol.asyncIterator]();
      return { stop, events, next: async () => (await events.next()).value as StoredRecord | null };
    }

    it('yields what is there, then null, then later writes under the prefix', async () => {
      const { other, records } = await fresh();
      const first = await records.write('a/old', text(1), undefined);
      const { next } = await watch(other);
      expect(await next()).toMatchObject({ key: 'a/old', revision: first });
      expect(await next()).toBeNull();
      await records.write('ab/elsewhere', text(0), undefined);
      const second = (await records.write('a/old', text(2), first))!;
      expect(await next()).toMatchObject({ key: 'a/old', value: text(2), revision: second });
      await records.delete('a/old', second);
      await records.write('a/deep/new', text(3), undefined);
      expect(await next()).toMatchObject({ key: 'a/deep/new', value: text(3) });
    });

    it('misses no write made before the first read, when asked for updates only', async () => {
      const { other, records } = await fresh();
      await records.write('a/old', text(1), undefined);
      const { next } = await watch(other, true);
      await records.write('a/new', text(2), undefined);
      expect(await next()).toBeNull();
      expect(await next()).toMatchObject({ key: 'a/new' });
    });

    it('reaches the latest of many writes, in order', async () => {
      const { other, records } = await fresh();
      const { next } = await watch(other);
      expect(await next()).toBeNull();
      let revision: string | undefined;
      for (let count = 1; count <= 10; count++) revision = await records.write('a/b', text(count), revision);
      for (let last = 0; last < 10; ) {
        const count = Number((await next())!.value);
        expect(count).toBeGreaterThan(last);
        last = count;
      }
    });

    it('ends when the signal fires', async () => {
      const { next, events, stop } = await watch((await fresh()).backend);
      expect(await next()).toBeNull();
      const waiting = events.next();
      stop.abort();
      expect((await waiting).done).toBe(true);
    });
  });

  describe(`${name}: blobs`, () => {
    it.each(['pack', 'index'] as const)('holds a %s at the limit, and is done with the bytes', async (kind) => {
      const { backend, other, blobs } = await fresh();
      const key = blobKey(kind);
      const bytes = seededBytes(backend.limits.blobBytes);
      await blobs.put(key, bytes);
      await other.blobs.put(key, bytes);
      bytes.fill(0);
      expect((await other.blobs.get(key))?.equals(seededBytes(bytes.length))).toBe(true);
      expect(await other.blobs.exists(key)).toBe(true);
      expect(await collect(blobs.list(kind))).toEqual([key.id]);
      expect(await blobs.exists({ ...key, kind: kind === 'pack' ? 'index' : 'pack' })).toBe(false);
    });

    it('returns as much of a range as exists, or the whole where it has no ranges', async () => {
      const { backend, blobs } = await fresh();
      const key = blobKey();
      const size = Math.min(200_000, backend.limits.blobBytes);
      const bytes = seededBytes(size);
      await blobs.put(key, bytes);
      expect((await blobs.get(key))?.equals(bytes)).toBe(true);
      for (const offset of backend.limits.rangeReads ? [0, 7, size - 3, size, size + 9] : []) {
        for (const length of [0, 10, size >> 1, 2 ** 40]) {
          expect((await blobs.get(key, { offset, length }))?.equals(bytes.subarray(offset, offset + length))).toBe(
            true,
          );
        }
      }
    });

    it('lists an id once and deletes all its parts, and only its own', async () => {
      const { other, blobs } = await fresh();
      const key = blobKey('index');
      const neighbour = { ...key, id: key.id.slice(0, -1) + (key.id.endsWith('0') ? '1' : '0') };
      for (const part of [0, 1, 12]) await blobs.put({ ...key, part }, text(part));
      await blobs.put({ ...neighbour, part: 3 }, text('stays'));
      expect(await blobs.get({ ...key, part: 12 })).toEqual(text(12));
      expect(await blobs.get({ ...key, part: 2 })).toBeUndefined();
      expect((await collect(blobs.list('index'))).sort()).toEqual([key.id, neighbour.id].sort());
      await other.blobs.delete('index', key.id);
      await blobs.delete('index', key.id);
      for (const part of [0, 1, 12]) expect(await blobs.exists({ ...key, part })).toBe(false);
      expect(await collect(blobs.list('index'))).toEqual([neighbour.id]);
    });

    it('lists every pack that stays while others are put and deleted', async () => {
      const { other, blobs } = await fresh();
      const keys = Array.from({ length: 60 }, () => blobKey());
      await times(keys.length, (index) => blobs.put(keys[index]!, text(index)));
      const churn = times(30, async (index) => {
        await other.blobs.delete('pack', keys[index]!.id);
        await other.blobs.put(blobKey(), text(index));
      });
      const listed = await collect(blobs.list('pack'));
      await churn;
      expect(new Set(listed).size).toBe(listed.length);
      expect(listed).toEqual(expect.arrayContaining(keys.slice(30).map((key) => key.id)));
      expect(await blobs.get(keys[0]!)).toBeUndefined();
    });
  });
}
