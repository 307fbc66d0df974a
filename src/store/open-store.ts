import { userInfo } from 'node:os';
import { fileURLToPath } from 'node:url';
import type { Backend } from '../backend/backend.js';
import type { JetStreamOptions, NatsOptions, NatsTarget } from '../backend/jetstream/options.js';
import { noop } from '../base/async.js';
import { ChunkjetError, quote } from '../base/errors.js';
import type { Geometry } from '../pool/pool.js';
import { Workers } from '../pool/workers/workers.js';
import { checkCreator } from './arguments.js';
import { RecordHost } from './buckets/record-host.js';
import { Context, type ContextParts } from './context.js';
import { defaultCacheFolder } from './folders.js';
import { Store } from './store.js';

/** A directory, a `nats://` or `tls://` URL (or several, with commas), or a connection of the `nats` package. */
export type StoreTarget = NatsTarget | URL;

export interface StoreOptions {
  nats?: NatsOptions | undefined;
  jetstream?: JetStreamOptions | undefined;
  /** Where index pages are kept between runs; `false` for nowhere. Default: `CHUNKJET_CACHE`, or the user's cache folder. */
  cache?: string | false | undefined;
  /** The most threads to hash and compress on; 0 for none. Default: one a core, up to 6. */
  workers?: number | undefined;
  /** Recorded with each version. Default: the user's login name. */
  creator?: string | undefined;
  /** Told of what does not stop a call, such as a record in a listing that cannot be parsed. */
  onWarning?: ((warning: { message: string }) => void) | undefined;
  /**
   * For tests: small chunks and nodes in a new store.
   * @internal
   */
  geometry?: Geometry | undefined;
  /**
   * For tests: replaces the backend, or wraps it to inject faults.
   * @internal
   */
  wrapBackend?: ((backend: Backend) => Backend) | undefined;
}

type Connected = Pick<ContextParts, 'backend' | 'host' | 'standard'>;

const MAX_WORKERS = 64;

/** Opens a store. Nothing is created until something is written. A connection that the caller passed stays theirs to close. */
export async function openStore(target: StoreTarget, options: StoreOptions = {}): Promise<Store> {
  const { cache, workers, creator = loginName(), geometry, onWarning = noop } = options;
  checkCreator(creator);
  if (workers !== undefined && !(Number.isInteger(workers) && workers >= 0 && workers <= MAX_WORKERS)) {
    throw new ChunkjetError(
      'INVALID_ARGUMENT',
      `The number of workers must be from 0 to ${MAX_WORKERS}, not ${workers}.`,
    );
  }
  const connected = await connect(target instanceof URL ? target.href : target, options);
  const cacheFolder = cache === false ? undefined : (cache ?? defaultCacheFolder());
  return new Store(
    new Context({ ...connected, workers: new Workers(workers), cacheFolder, creator, geometry, warn: onWarning }),
  );
}

/** Each backend is loaded only when it is used, which keeps the start of a command short. */
async function connect(target: Exclude<StoreTarget, URL>, options: StoreOptions): Promise<Connected> {
  const wrap = options.wrapBackend ?? ((backend: Backend): Backend => backend);
  const directory = directoryOf(target);
  if (directory !== undefined) {
    const { openDirectoryBackend } = await import('../backend/directory/index.js');
    const backend = wrap(await openDirectoryBackend(directory));
    return { backend, host: new RecordHost(backend.records), standard: undefined };
  }
  const [jetstream, { streamHost }, { standardObjects }] = await Promise.all([
    import('../backend/jetstream/index.js'),
    import('../compat/stream-host.js'),
    import('../compat/standard-objects.js'),
  ]);
  const client = await jetstream.connectJetStream(typeof target === 'string' ? target.trim() : target, options.nats);
  try {
    const backend = wrap(jetstream.jetStreamBackend(client, options.jetstream));
    // A bucket's stream holds its heads, so with fewer replicas it would be the store's weakest part.
    const host = streamHost(client, { defaults: () => jetstream.replicationOf(client, options.jetstream) });
    return { backend, host, standard: (bucket) => standardObjects(client, bucket) };
  } catch (error) {
    await client.close();
    throw error;
  }
}

function directoryOf(target: unknown): string | undefined {
  if (typeof target === 'object' && target !== null) return undefined;
  if (typeof target !== 'string' || target.trim() === '') {
    throw new ChunkjetError(
      'INVALID_ARGUMENT',
      'Name the store: a directory, a nats:// or tls:// URL, or a NATS connection.',
    );
  }
  const scheme = /^\s*([a-z][a-z0-9+.-]+):\/\//i.exec(target)?.[1]?.toLowerCase();
  if (scheme === undefined) return target;
  if (scheme === 'file') return pathOfUrl(target.trim());
  if (scheme === 'nats' || scheme === 'tls') return undefined;
  throw new ChunkjetError(
    'INVALID_ARGUMENT',
    `A store cannot be at a ${quote(`${scheme}://`)} URL. Give a directory, or a nats:// or tls:// URL.`,
  );
}

function pathOfUrl(url: string): string {
  try {
    return fileURLToPath(url);
  } catch (cause) {
    const message = `${quote(url)} does not name a directory on this machine. Write file:///path, or just the path.`;
    throw new ChunkjetError('INVALID_ARGUMENT', message, { cause });
  }
}

function loginName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container's user often has no entry in the password file.
    return 'unknown';
  }
}
