import type { JetStreamClient } from '../backend/jetstream/client.js';
import { connectJetStream } from '../backend/jetstream/connect.js';
import type { NatsOptions, NatsTarget } from '../backend/jetstream/options.js';
import { compareNames } from '../base/bytes.js';
import { ChunkjetError, quote } from '../base/errors.js';
import { checkOptions } from '../base/options.js';
import type { BucketHost, StreamSettings } from './bucket-host.js';
import { type ObjectStoreStatus, toStatus } from './object-info.js';
import { ObjectStore } from './object-store.js';
import { bind, describeExisting } from './open-bucket.js';
import { streamHost } from './stream-host.js';

/** Opens the buckets of a NATS account, by URL or over the caller's own connection from `nats` 2. */
export async function openObjectStores(target: NatsTarget, options?: NatsOptions): Promise<ObjectStores> {
  return new ObjectStores(await connectJetStream(target, options));
}

/** Creates, opens, lists and deletes buckets. */
export class ObjectStores {
  readonly #client: JetStreamClient;
  readonly #host: BucketHost;

  /** @internal */
  constructor(client: JetStreamClient) {
    this.#client = client;
    this.#host = streamHost(client, { lastingStamps: false });
  }

  /** Fails with BUCKET_EXISTS if there is one of that name. */
  async create(name: string, settings: StreamSettings = {}): Promise<ObjectStore> {
    const hosted = await this.#host.create(name, settings);
    if (!hosted)
      throw new ChunkjetError(
        'BUCKET_EXISTS',
        `The bucket ${quote(name)} exists already. Open it, or choose another name.`,
      );
    return new ObjectStore(bind(this.#client, this.#host, hosted));
  }

  /** Fails with BUCKET_NOT_FOUND, unless `create` is true or gives the settings for a missing bucket. */
  async open(name: string, options: { create?: StreamSettings | boolean | undefined } = {}): Promise<ObjectStore> {
    checkOptions(options);
    const { create } = options;
    const created = create ? await this.#host.create(name, create === true ? {} : create) : undefined;
    return new ObjectStore(bind(this.#client, this.#host, created ?? (await describeExisting(this.#host, name))));
  }

  /** Every bucket, in name order. */
  async list(): Promise<ObjectStoreStatus[]> {
    return (await this.#host.list()).map(toStatus).sort((a, b) => compareNames(a.bucket, b.bucket));
  }

  /** Deletes a bucket and all that is in it. */
  async destroy(name: string): Promise<void> {
    await this.#host.delete(await describeExisting(this.#host, name));
  }

  /** Ends every call in progress. A connection that the caller gave stays open. */
  close(): Promise<void> {
    return this.#client.close();
  }
}
