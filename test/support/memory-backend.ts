import type { Backend, BackendLimits, BlobKey, StoredRecord } from '../../src/backend/backend.js';
import { deferred } from '../../src/base/async.js';
import { ChunkjetError } from '../../src/base/errors.js';
import { MiB } from './data.js';

/** A backend in memory, strict about its contract. Share the one object to give several stores the same data. */
export function memoryBackend(overrides: Partial<BackendLimits> = {}): Backend {
  const limits = { blobBytes: 4 * MiB, recordBytes: MiB, rangeReads: true, synced: true, ...overrides };
  const records = new Map<string, StoredRecord>();
  const blobs = { pack: new Map<string, Map<number, Buffer>>(), index: new Map<string, Map<number, Buffer>>() };
  const watchers = new Set<{ written(key: string): void; end(): void }>();
  let revisions = 0;
  let prepared = false;

  const isUnder = (key: string, prefix: string) => `${key}/`.startsWith(`${prefix}/`);
  const keysUnder = (prefix: string) => [...records.keys()].filter((key) => isUnder(key, checked(prefix)));
  const partOf = ({ kind, id, part }: BlobKey) => blobs[kind].get(id)?.get(part);
  const sizeOf = (buffers: Buffer[]) => buffers.reduce((sum, bytes) => sum + bytes.length, 0);
  const partsOf = (kind: BlobKey['kind']) => [...blobs[kind].values()].flatMap((parts) => [...parts.values()]);

  function copyOf(key: string) {
    const record = records.get(key);
    return record && { ...record, value: Buffer.from(record.value) };
  }

  function* copiesOf(keys: Iterable<string>) {
    for (const key of keys) {
      const record = copyOf(key);
      if (record) yield record;
    }
  }

  function admit(bytes: Uint8Array, limit: number) {
    if (!prepared) throw new ChunkjetError('STORE_NOT_FOUND', 'The backend was not prepared.');
    if (bytes.length > limit) throw new ChunkjetError('LIMIT_EXCEEDED', `${bytes.length} bytes is over ${limit}.`);
    return Buffer.from(bytes);
  }

  return {
    kind: 'directory',
    location: 'memory',
    limits,
    records: {
      read: async (key) => copyOf(checked(key)),
      async write(key, bytes, expected) {
        const value = admit(bytes, limits.recordBytes);
        if (records.get(checked(key))?.revision !== expected) return undefined;
        const revision = String(++revisions);
        records.set(key, { key, value, revision, time: Date.now() });
        for (const watcher of watchers) watcher.written(key);
        return revision;
      },
      delete: async (key, expected) => records.get(checked(key))?.revision === expected && records.delete(key),
      async *list(prefix) {
        yield* copiesOf(keysUnder(prefix));
      },
      async watch(prefix, { updatesOnly, signal } = {}) {
        const initial = updatesOnly ? [] : keysUnder(prefix);
        const changed = new Set<string>();
        let wake = deferred<void>();
        const watcher = {
          written(key: string) {
            if (isUnder(key, prefix)) changed.add(key);
            wake.resolve();
          },
          end() {
            watchers.delete(watcher);
            wake.resolve();
          },
        };
        if (!signal?.aborted) watchers.add(watcher);
        signal?.addEventListener('abort', watcher.end, { once: true });
        return (async function* () {
          try {
            yield* copiesOf(initial);
            yield null;
            while (watchers.has(watcher)) {
              const [key] = changed;
              wake = deferred();
              if (key === undefined) await wake.promise;
              else if (changed.delete(key)) yield* copiesOf([key]);
            }
          } finally {
            watcher.end();
          }
        })();
      },
    },
    blobs: {
      async put({ kind, id, part }, bytes) {
        if (!/^[0-9a-f]{24}$/.test(id)) throw new ChunkjetError('INVALID_ARGUMENT', `Bad blob id ${id}.`);
        blobs[kind].set(id, (blobs[kind].get(id) ?? new Map()).set(part, admit(bytes, limits.blobBytes)));
      },
      async get(key, range) {
        if (range && !limits.rangeReads) throw new ChunkjetError('UNSUPPORTED', 'This backend has no range reads.');
        const bytes = partOf(key);
        return bytes && Buffer.from(range ? bytes.subarray(range.offset, range.offset + range.length) : bytes);
      },
      exists: async (key) => partOf(key) !== undefined,
      delete: async (kind, id) => void blobs[kind].delete(id),
      async *list(kind) {
        yield* [...blobs[kind].keys()];
      },
    },
    async prepare() {
      prepared = true;
    },
    usage: async () => ({
      packBytes: sizeOf(partsOf('pack')),
      metadataBytes: sizeOf(partsOf('index')) + sizeOf([...records.values()].map((record) => record.value)),
    }),
    tidy: async () => 0,
    withReserve: (work) => work(),
    async destroy() {
      for (const map of [records, blobs.pack, blobs.index]) map.clear();
      prepared = false;
    },
    async close() {
      for (const watcher of watchers) watcher.end();
    },
  };
}

function checked(key: string): string {
  if (/^[a-z0-9_-]{1,128}(\/[a-z0-9_-]{1,128})*$/.test(key)) return key;
  throw new ChunkjetError('INVALID_ARGUMENT', `Bad record key ${JSON.stringify(key)}.`);
}
