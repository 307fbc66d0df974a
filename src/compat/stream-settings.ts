import type { JetStreamClient } from '../backend/jetstream/client.js';
import { NANOS_PER_MILLI } from '../backend/jetstream/cursor.js';
import { checkWhole } from '../backend/jetstream/layout.js';
import type { StreamConfig } from '../backend/jetstream/streams.js';
import { ChunkjetError, quote } from '../base/errors.js';
import { checkFields } from '../base/options.js';
import { isText, listOf, oneOf, optional, shape } from '../base/stored-json.js';
import type { StreamSettings } from './bucket-host.js';
import { checkMeta } from './object-meta.js';
import { subjectsOf } from './subjects.js';

/** The server's own bounds: a tenth of a second, and what fits 63 bits as nanoseconds. */
const MIN_TTL = 100;
const MAX_TTL = 9e12;
const SERVER_METADATA = '_nats.';

/** The stream that ADR-20 prescribes, before any settings. */
export function bucketConfig(name: string): StreamConfig {
  const { stream, chunks, meta } = subjectsOf({ name });
  return {
    name: stream,
    subjects: [`${chunks}.>`, `${meta}.>`],
    discard: 'new',
    storage: 'file',
    allow_rollup_hdrs: true,
    allow_direct: true,
  };
}

/** The configuration with the settings that are given, and all else as it was. */
export function withSettings(client: JetStreamClient, base: StreamConfig, settings: StreamSettings): StreamConfig {
  checkFields(settings, 'The settings');
  const { ttl, maxBytes, storage, replicas, placement, compression } = settings;
  const { description, metadata } = checkMeta({ description: settings.description, metadata: settings.metadata });
  if (ttl !== 0) checkWhole(ttl, 'The TTL in milliseconds, if not 0,', MIN_TTL, MAX_TTL);
  checkWhole(maxBytes, 'The size limit', 0, Number.MAX_SAFE_INTEGER);
  checkWhole(replicas, 'The number of replicas', 1, 5);
  if (storage !== undefined && storage !== 'file' && storage !== 'memory') {
    throw new ChunkjetError(
      'INVALID_ARGUMENT',
      `The storage must be "file" or "memory", not ${quote(String(storage))}.`,
    );
  }
  if (!optional(oneOf(true, false))(compression))
    throw new ChunkjetError('INVALID_ARGUMENT', 'The compression must be true or false.');
  if (!optional(shape({ cluster: optional(isText), tags: optional(listOf(isText)) }))(placement))
    throw new ChunkjetError(
      'INVALID_ARGUMENT',
      'The placement must be an object such as { cluster: "east", tags: ["ssd"] }.',
    );
  if (metadata && Object.keys(metadata).length > 0) client.require210('Bucket metadata');
  if (compression) client.require210('Bucket compression');
  const config = { ...base };
  if (description !== undefined) config.description = description;
  if (metadata !== undefined) config.metadata = metadata;
  if (maxBytes !== undefined) config.max_bytes = maxBytes || -1;
  if (storage !== undefined) config.storage = storage;
  if (replicas !== undefined) config.num_replicas = replicas;
  if (placement !== undefined) config.placement = { cluster: placement.cluster, tags: placement.tags };
  if (compression !== undefined) config.compression = compression ? 's2' : 'none';
  if (ttl !== undefined) {
    config.max_age = ttl * NANOS_PER_MILLI;
    // The server refuses a window longer than the TTL or than its own limit. Given 0, it chooses one that fits.
    if (!config.mirror) config.duplicate_window = 0;
  }
  return config;
}

export function settingsOf(config: StreamConfig): StreamSettings {
  const metadata = Object.entries(config.metadata ?? {}).filter(([key]) => !key.startsWith(SERVER_METADATA));
  return {
    description: config.description || undefined,
    metadata: metadata.length > 0 ? Object.fromEntries(metadata) : undefined,
    ttl: Math.round((config.max_age ?? 0) / NANOS_PER_MILLI),
    maxBytes: Math.max(0, config.max_bytes ?? 0),
    storage: config.storage,
    replicas: config.num_replicas,
    placement: config.placement,
    compression: config.compression === 's2',
  };
}
