import { inBatches, noop, toArray } from '../../base/async.js';
import { sha256 } from '../../base/bytes.js';
import { Download } from '../../base/download.js';
import { damaged } from '../../base/errors.js';
import { type ByteRange, resolveRange } from '../../base/range.js';
import { guardSource, type Source, type TransferOptions } from '../../base/source.js';
import {
  type LayoutEntry,
  type ListedObject,
  type OpenedSession,
  type Place,
  type RemoteBeginOptions,
  type RemoteMetadata,
  type RemoteObject,
  TAG_BYTES,
  type Target,
  type TokenClaim,
  tagOf,
} from '../extension/protocol.js';
import { LIMITS } from '../limits.js';
import { RemoteForks, RemoteSnapshots } from './snapshots.js';
import { RemoteTransaction, type SendOptions } from './transaction.js';
import { type GatewayAccess, Transport } from './transport.js';

export interface SessionOptions extends GatewayAccess {
  bucket: string;
  /** Goes before each name. */
  prefix?: string | undefined;
  /** Seconds without a request after which the session ends. Default: 900. */
  expiresIn?: number | undefined;
}

export interface UploadOptions extends SendOptions, RemoteMetadata, Omit<RemoteBeginOptions, 'from' | 'overwrite'> {}

/** Opens a session of the chunk-aware extension at a gateway. */
export async function openSession({ bucket, prefix, expiresIn, ...access }: SessionOptions): Promise<RemoteSession> {
  const transport = new Transport(access);
  const opened = await transport.call('open', { bucket, prefix, expiresIn });
  transport.session = opened.session;
  return new RemoteSession(transport, opened);
}

/** A session at one gateway. A target is a name, or a {@link Target} for another version, place or bucket. */
export class RemoteSession {
  readonly snapshots: RemoteSnapshots;
  readonly forks: RemoteForks;
  readonly #transport: Transport;
  readonly #opened: OpenedSession;

  /** @internal */
  constructor(transport: Transport, opened: OpenedSession) {
    this.#transport = transport;
    this.#opened = opened;
    this.snapshots = new RemoteSnapshots(transport);
    this.forks = new RemoteForks(transport);
  }

  async setPrefix(prefix: string): Promise<void> {
    await this.#transport.call('prefix', { prefix });
  }

  /** Stores a new version, and sends only the chunks that the store lacks. */
  async upload(
    name: string,
    source: Source,
    options: UploadOptions = {},
  ): Promise<RemoteObject & { sentBytes: number }> {
    guardSource(source);
    const { fork, ifAbsent, ifVersion, contentType, metadata, roles } = options;
    const transaction = await this.begin(name, { from: 'nothing', overwrite: true, fork, ifAbsent, ifVersion });
    try {
      if (contentType || metadata || roles) await transaction.update(options);
      await transaction.append(source, options);
    } catch (error) {
      await transaction.abort().catch(noop);
      throw error;
    }
    return { ...(await transaction.commit()), sentBytes: transaction.sentBytes };
  }

  async begin(name: string, options: RemoteBeginOptions = {}): Promise<RemoteTransaction> {
    const begun = await this.#transport.call('new', { name, ...options });
    return new RemoteTransaction(this.#transport, begun, this.#opened.chunkSizes);
  }

  info(target: string | Target): Promise<RemoteObject> {
    return this.#transport.call('info', targetOf(target));
  }

  /** The objects below the prefix, in byte order. */
  async *list(place: Place = {}): AsyncIterable<ListedObject> {
    for (let after: string | undefined, more = true; more; ) {
      const page = await this.#transport.call('list', { ...place, after });
      yield* page.objects;
      [after, more] = [page.objects.at(-1)?.name, page.more];
    }
  }

  async get(
    target: string | Target,
    { range, ...options }: TransferOptions & { range?: ByteRange | undefined } = {},
  ): Promise<Download<RemoteObject>> {
    const info = await this.info(target);
    const [offset, end] = resolveRange(range, info.size);
    const request = { ...pinned(target, info), offset, length: end - offset };
    const transport = this.#transport;
    async function* read(): AsyncGenerator<Buffer[]> {
      for await (const piece of transport.bytes('read', request)) yield [piece];
    }
    return new Download(info, request.length, read, { ...options, unshared: true });
  }

  /** The pieces of one version, in order. Equal chunks have equal references, for as long as the session lasts. */
  async *layout(target: string | Target): AsyncIterable<LayoutEntry> {
    for (let request = targetOf(target), offset = 0; ; ) {
      const { object, entries } = await this.#transport.call('layout', { ...request, offset });
      yield* entries;
      const last = entries.at(-1);
      if (!last || last.offset + last.length >= object.size) return;
      [request, offset] = [pinned(target, object), last.offset + last.length];
    }
  }

  /** The bytes of each entry, with every chunk checked against its reference. Runs of zeros are spelled out. */
  async readEntries(entries: LayoutEntry[]): Promise<Uint8Array[]> {
    const chunks = new Map<string, Buffer>();
    const lengths = new Map(entries.flatMap(({ reference, length }) => (reference ? [[reference, length]] : [])));
    for await (const batch of inBatches(lengths, LIMITS.referencesPerRead)) {
      const references = batch.map(([reference]) => reference);
      let rest = Buffer.concat(await toArray(this.#transport.bytes('read-chunks', { references })));
      for (const [reference, length] of batch) {
        chunks.set(reference, rest.subarray(0, length));
        if (!this.check(reference, rest.subarray(0, length))) throw damaged('A chunk does not match its reference.');
        rest = rest.subarray(length);
      }
    }
    return entries.map(
      ({ reference = '', inline, length }) =>
        chunks.get(reference) ?? (inline ? Buffer.from(inline, 'base64') : Buffer.alloc(length)),
    );
  }

  /** Whether these are the bytes that a reference of this session stands for. It makes no request. */
  check(reference: string, bytes: Uint8Array): boolean {
    const tag = tagOf(Buffer.from(this.#opened.checkKey, 'base64'), sha256(bytes));
    return tag.equals(Buffer.from(reference, 'base64url').subarray(0, TAG_BYTES));
  }

  /** Gives a version another name without moving its content. */
  clone(
    source: string | Target,
    name: string,
    options: { fork?: string | undefined; roles?: string[] | undefined } = {},
  ): Promise<RemoteObject> {
    return this.#transport.call('clone', { source: targetOf(source), name, ...options });
  }

  async delete(name: string, { fork }: { fork?: string | undefined } = {}): Promise<void> {
    await this.#transport.call('delete', { name, fork });
  }

  /** Whether the store still holds, intact, what the token stands for. The gateway reads it; nothing is downloaded. */
  async validate(claim: TokenClaim): Promise<boolean> {
    return (await this.#transport.call('validate', claim)).valid;
  }

  /** As `validate`, but damage makes the gateway repair the store and look again. */
  scrub(claim: TokenClaim): Promise<{ valid: boolean; repaired: boolean }> {
    return this.#transport.call('scrub', claim);
  }

  /** Aborts whatever is pending. */
  async close(): Promise<void> {
    await this.#transport.call('close', {});
  }
}

function targetOf(target: string | Target): Target {
  if (typeof target === 'string') return { name: target };
  const { name, bucket, snapshot, fork, version, token } = target;
  return { name, bucket, snapshot, fork, version, token };
}

/** The very version that was found, even if its name, a link to it or the session's prefix changes. */
function pinned(target: string | Target, { bucket, name, version }: RemoteObject): Target {
  const { snapshot, fork } = targetOf(target);
  return { bucket, name, version, snapshot, fork };
}
