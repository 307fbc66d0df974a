import type { Records, StoredRecord } from '../../backend/backend.js';
import { backoff, toArray } from '../../base/async.js';
import { ChunkjetError, quote } from '../../base/errors.js';
import { randomHex } from '../../base/random.js';
import { decodeStored, encodeStored, isCount, isObject, isText, shape } from '../../base/stored-json.js';
import type { BucketHost, HostedBucket, StreamSettings } from '../../compat/bucket-host.js';
import type { Heads } from '../../compat/heads.js';
import { checkMeta } from '../../compat/object-meta.js';
import { bucketNotFound, sealedError } from '../errors.js';
import { keys } from '../keys.js';
import { RecordHeads } from './record-heads.js';

const isBucket = shape({ bucket: shape({ name: isText, stamp: isText, created: isCount, settings: isObject }) });

/** Buckets on a directory, where a record stands in for each stream. */
export class RecordHost implements BucketHost {
  readonly #records: Records;

  constructor(records: Records) {
    this.#records = records;
  }

  async describe(name: string): Promise<HostedBucket | undefined> {
    const stored = await this.#records.read(keys.stream(name));
    return stored && decodeBucket(stored);
  }

  async list(): Promise<HostedBucket[]> {
    const all = (await toArray(this.#records.list(keys.streams))).map(decodeBucket);
    return [...new Map(all.map((bucket) => [bucket.name, bucket])).values()];
  }

  async create(name: string, given: StreamSettings): Promise<HostedBucket | undefined> {
    const bucket = {
      name,
      stamp: randomHex(12),
      created: Date.now(),
      settings: checked(given),
      sealed: false,
      streamBytes: 0,
    };
    const revision = await this.#records.write(keys.stream(name), encodeStored({ bucket }), undefined);
    return revision === undefined ? undefined : bucket;
  }

  update(name: string, given: StreamSettings): Promise<HostedBucket> {
    return this.#change(name, (bucket) => {
      if (bucket.sealed) throw sealedError(name);
      return { ...bucket, settings: { ...bucket.settings, ...checked(given) } };
    });
  }

  /** As on JetStream, nothing in a sealed bucket expires. */
  seal(name: string): Promise<HostedBucket> {
    return this.#change(name, (bucket) => ({
      ...bucket,
      sealed: true,
      settings: { ...bucket.settings, ttl: undefined },
    }));
  }

  /** Its heads are left to a collector: no later bucket has the same stamp. */
  async delete({ name, stamp }: HostedBucket): Promise<void> {
    for (let attempt = 0; ; await backoff(attempt++)) {
      const stored = await this.#records.read(keys.stream(name));
      if (!stored || decodeBucket(stored).stamp !== stamp || (await this.#records.delete(stored.key, stored.revision)))
        return;
    }
  }

  heads(bucket: HostedBucket): Heads {
    return new RecordHeads(this.#records, bucket.stamp);
  }

  async #change(name: string, change: (bucket: HostedBucket) => HostedBucket): Promise<HostedBucket> {
    for (let attempt = 0; ; await backoff(attempt++)) {
      const stored = await this.#records.read(keys.stream(name));
      if (!stored) throw bucketNotFound(name);
      const bucket = change(decodeBucket(stored));
      if ((await this.#records.write(stored.key, encodeStored({ bucket }), stored.revision)) !== undefined)
        return bucket;
    }
  }
}

export function decodeBucket({ key, value }: StoredRecord): HostedBucket {
  return decodeStored<{ bucket: HostedBucket }>(value, `The bucket record ${key}`, isBucket).bucket;
}

function checked({
  description,
  metadata,
  ttl,
  maxBytes,
  storage,
  replicas,
  placement,
  compression,
}: StreamSettings): StreamSettings {
  const needsServer = {
    maxBytes,
    storage: storage && storage !== 'file',
    replicas: replicas && replicas !== 1,
    placement,
    compression,
  };
  for (const [setting, isSet] of Object.entries(needsServer)) {
    if (!isSet) continue;
    throw new ChunkjetError(
      'UNSUPPORTED',
      `The setting ${quote(setting)} belongs to a JetStream stream, and a directory store has none. Leave it out.`,
    );
  }
  if (ttl !== undefined && !isCount(ttl)) {
    throw new ChunkjetError('INVALID_ARGUMENT', `The TTL must be a whole number of milliseconds, not ${ttl}.`);
  }
  return { ...checkMeta({ description, metadata }), ...(ttl === undefined ? {} : { ttl }) };
}
