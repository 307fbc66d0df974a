import { afterAll, describe, onTestFinished } from 'vitest';
import type { Backend } from '../../src/backend/backend.js';
import { type Bucket, openStore, type Store, type StoreOptions } from '../../src/index.js';
import { bytesInRoot } from '../../src/manifest/node.js';
import { scratchDirectory } from './data.js';
import { memoryBackend } from './memory-backend.js';
import { type NatsServer, startNatsServer } from './nats-server.js';

/** Chunks of about 256 bytes and nodes of about 3 entries, so that a few kilobytes make a deep tree. */
export const TINY = { min: 64, average: 256, max: 1024, fanout: 3 };

/** Opens a store until the test ends. */
export async function testStore(target: string, options: StoreOptions = {}): Promise<Store> {
  const store = await openStore(target, options);
  onTestFinished(() => store.close());
  return store;
}

/** A store in memory. Pass one backend to several calls to play several processes. */
export function memoryStore(backend: Backend = memoryBackend(), options: StoreOptions = {}): Promise<Store> {
  const unclosed = { ...backend, close: async () => {} };
  return openStore(`${process.env.TEST_SCRATCH}/unused`, { workers: 0, ...options, wrapBackend: () => unclosed });
}

/** What each new version of this content stores again, because it is too small for a chunk. */
export async function bytesInRootOf(bucket: Bucket, name: string): Promise<number> {
  const { root } = (await bucket.catalog.resolve(name)).item!.content!;
  return bytesInRoot(root);
}

/** From now on a block is overwritten as soon as it is given back, so that whoever still reads it gets wrong bytes. */
export async function spoilReleasedBlocks(store: Store): Promise<void> {
  const { blocks } = await store.context.pool();
  const give = blocks.give.bind(blocks);
  blocks.give = (block) => give(block.fill(0xee));
}

export interface TestBackend {
  kind: 'directory' | 'jetstream';
  /** The location of a new, empty store, which lasts until the test ends. */
  location(): Promise<string>;
  /** A new store, and in it the bucket "b". */
  fresh(
    options?: StoreOptions,
  ): Promise<{ store: Store; bucket: Awaited<ReturnType<Store['bucket']>>; location: string }>;
}

/** Runs a group of tests on each backend. */
export function onEachBackend(title: string, tests: (backend: TestBackend) => void): void {
  describe.each(['directory', 'jetstream'] as const)(`${title} (%s)`, (kind) => {
    const stopping: Promise<void>[] = [];
    afterAll(() => Promise.all(stopping));
    const location = async () => {
      if (kind === 'directory') return scratchDirectory();
      const server: NatsServer = await startNatsServer();
      onTestFinished(() => void stopping.push(server.stop()));
      return server.url;
    };
    const fresh = async (options?: StoreOptions) => {
      const target = await location();
      const store = await testStore(target, options);
      return { store, bucket: await store.createBucket('b'), location: target };
    };
    tests({ kind, location, fresh });
  });
}
