import { resolve } from 'node:path';
import { breathe } from '../../base/async.js';
import { MiB } from '../../base/bytes.js';
import { ChunkjetError } from '../../base/errors.js';
import type { Backend, BackendLimits, StoredRecord, Usage } from '../backend.js';
import { blobPath, deleteBlob, getBlob, listBlobs, putBlob } from './blobs.js';
import { type Area, Disk } from './disk.js';
import { storeError } from './failures.js';
import { type FileSystem, nodeFileSystem } from './file-system.js';
import { checkStore, destroyStore, prepareStore } from './lifecycle.js';
import { readRecord, walkKeys } from './read-record.js';
import { Reserve } from './reserve.js';
import { retrying } from './retrying.js';
import { tidy } from './tidy.js';
import { watchRecords } from './watch-records.js';
import { deleteRecord, writeRecord } from './write-record.js';

const LIMITS: BackendLimits = { blobBytes: 4 * MiB, recordBytes: MiB, rangeReads: true, synced: true };

/** Opens the store in a directory, creating nothing. docs/directory.md has its layout and the order of its writes. */
export async function openDirectoryBackend(path: string, files: FileSystem = nodeFileSystem): Promise<Backend> {
  const root = resolve(path);
  const diskWith = (makeRoom: () => Promise<boolean>): Disk => new Disk(root, retrying(files, makeRoom));
  const reserve = new Reserve(diskWith(async () => false));
  const disk = diskWith(() => reserve.release('any'));
  const diskForNewRecords = diskWith(() => reserve.release('upper half'));
  const closing = new AbortController();

  async function call<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      throw storeError(error, root);
    }
  }

  async function* stream<T>(items: AsyncIterable<T>): AsyncGenerator<T> {
    try {
      yield* items;
    } catch (error) {
      throw storeError(error, root);
    }
  }

  await call(() => checkStore(disk));
  return {
    kind: 'directory',
    location: root,
    limits: LIMITS,
    records: {
      read: (key) => call(() => readRecord(disk, key)),
      write: (key, value, expected) =>
        call(async () => {
          checkSize('record', value, LIMITS.recordBytes);
          await breathe();
          if (expected !== undefined) return writeRecord(disk, key, value, expected);
          await reserve.protectLowerHalf();
          return writeRecord(diskForNewRecords, key, value, undefined);
        }),
      delete: (key, expected) => call(() => deleteRecord(disk, key, expected)),
      list: (prefix) => stream(listRecords(disk, prefix)),
      watch: (prefix, options = {}) =>
        call(async () => stream(await watchRecords(disk, prefix, options, closing.signal))),
    },
    blobs: {
      put: (key, bytes) =>
        call(async () => {
          checkSize('blob', bytes, LIMITS.blobBytes);
          await putBlob(disk, key, bytes);
          if (key.kind === 'pack') await reserve.packAdded(bytes.length);
        }),
      get: (key, range) => call(() => getBlob(disk, key, range)),
      exists: (key) => call(() => breathe().then(() => disk.exists(blobPath(disk, key)))),
      delete: (kind, id) =>
        call(async () => {
          await deleteBlob(disk, kind, id);
          if (kind === 'pack') reserve.packDeleted();
        }),
      list: (kind) => stream(listBlobs(disk, kind)),
    },
    prepare: () =>
      call(async () => {
        await prepareStore(disk);
        await reserve.resize();
      }),
    usage: () => call(() => measure(disk)),
    tidy: (before) =>
      call(async () => {
        const freed = await tidy(disk, before);
        await reserve.resize();
        return freed;
      }),
    withReserve: (work) => reserve.use(work),
    destroy: () => call(() => destroyStore(disk)),
    close: async () => closing.abort(),
  };
}

async function* listRecords(disk: Disk, prefix: string): AsyncGenerator<StoredRecord> {
  for await (const key of walkKeys(disk, prefix)) {
    const record = await readRecord(disk, key);
    if (record) yield record;
  }
}

async function measure(disk: Disk): Promise<Usage> {
  async function bytesIn(area: Area): Promise<number> {
    let total = 0;
    for await (const size of disk.sizes(disk.area(area))) total += size;
    return total;
  }
  return { packBytes: await bytesIn('packs'), metadataBytes: (await bytesIn('records')) + (await bytesIn('index')) };
}

function checkSize(what: string, bytes: Uint8Array, limit: number): void {
  if (bytes.length <= limit) return;
  throw new ChunkjetError('LIMIT_EXCEEDED', `A ${what} of ${bytes.length} bytes is over the limit of ${limit}.`);
}
