import { setTimeout } from 'node:timers/promises';
import { forEachLimited } from '../../base/async.js';
import { ChunkjetError, unsupportedFormat } from '../../base/errors.js';
import { missingStream } from './api-errors.js';
import type { JetStreamClient } from './client.js';
import type { JetStreamOptions } from './options.js';
import { createStream, deleteStream, existingStream, type StreamConfig, streamInfo, streamNames } from './streams.js';

export const META_STREAM: string = 'CHUNKJET_META';
const PACK_SUBJECTS = '$CJ1.*.*.P.>';
const STREAMS_AT_ONCE = 8;
/** A server tells its cluster at most once a second how much of its room is reserved. */
const REPORT_DELAY = 1200;
/**
 * Never reached: any such limit halves the blocks that a cold read loads. It must not be what replaces a record, since
 * a server does not note on disk what a limit removed. After a crash that comes back, if its successor was deleted.
 */
const MESSAGES_PER_SUBJECT = 1000;

/**
 * Every subject of a store starts `$CJ<format>.<domain>.<pack streams>`. The domain keeps the stores of a hub and a
 * leaf from taking each other's writes. The meta stream's subjects record all that is needed to make the other streams.
 */
export interface Layout {
  root: string;
  packStreams: number;
  /** The limit of each pack stream, or 0. */
  maxBytes: number;
  meta: StreamConfig;
}

export function packStream(index: number): string {
  return `CHUNKJET_PACKS_${index}`;
}

export function packIndexes(layout: Layout): number[] {
  return Array.from({ length: layout.packStreams }, (_, index) => index);
}

function parseLayout(meta: StreamConfig): Layout {
  for (const subject of meta.subjects ?? []) {
    const [, format] = /^\$CJ(\d+)\./.exec(subject) ?? [];
    if (format && format !== '1') throw unsupportedFormat(`The stream ${META_STREAM}`, format);
    const [, root, count, maxBytes] = /^(\$CJ1\.[^.]+\.([1-9]\d{0,2}))\.limit\.(\d+)$/.exec(subject) ?? [];
    if (root) return { root, packStreams: Number(count), maxBytes: Number(maxBytes), meta };
  }
  throw new ChunkjetError(
    'NOT_A_STORE',
    `The stream ${META_STREAM} does not have the subjects of a Chunkjet store. Restore them, or use another account.`,
  );
}

/** Finds, makes and removes the streams of a store. */
export class StoreStreams {
  readonly #client: JetStreamClient;
  readonly #options: JetStreamOptions;
  #layout: Layout | undefined;

  constructor(client: JetStreamClient, options: JetStreamOptions) {
    checkWhole(options.replicas, 'The number of replicas', 1, 5);
    checkWhole(options.packStreams, 'The number of pack streams', 1, 256);
    checkWhole(options.maxBytes, 'The size limit', 0, Number.MAX_SAFE_INTEGER);
    this.#client = client;
    this.#options = options;
  }

  /** `undefined` while there is no store. */
  async layout(): Promise<Layout | undefined> {
    return this.#layout ?? this.refresh();
  }

  async existingLayout(): Promise<Layout> {
    const layout = await this.layout();
    if (!layout) throw missingStream(META_STREAM);
    return layout;
  }

  async refresh(): Promise<Layout | undefined> {
    const info = await streamInfo(this.#client, META_STREAM);
    this.#layout = info && parseLayout(info.config);
    return this.#layout;
  }

  /** Creating the meta stream settles the layout, and whoever comes next completes it. */
  async prepare(): Promise<void> {
    const [found, present] = await Promise.all([this.refresh(), streamNames(this.#client, PACK_SUBJECTS)]);
    const replicas = (found ? found.meta.num_replicas : this.#options.replicas) ?? 1;
    // Before 2.10 two conditional writes to a replicated stream can both win.
    if (replicas > 1) this.#client.require210('A replicated store');
    const layout = found ?? (await this.#createMeta());
    if (layout.meta.max_age) {
      throw new ChunkjetError(
        'UNSUPPORTED',
        `The stream ${META_STREAM} has a max_age, which would delete live data. Remove it.`,
      );
    }
    const missing = packIndexes(layout).filter((index) => !present.includes(packStream(index)));
    // A cluster places a stream by what it knows of those before, so streams made together land on one server.
    const byReservation = this.#client.inCluster && replicas === 1 && layout.maxBytes > 0;
    for (const index of missing) {
      if (byReservation && index !== missing[0]) await setTimeout(REPORT_DELAY);
      await this.#createPacks(layout, index);
    }
    this.#layout = layout;
  }

  /** The meta stream goes first, so that an interrupted run leaves no records whose packs are gone. */
  async destroy(): Promise<void> {
    if (await this.refresh()) await deleteStream(this.#client, META_STREAM);
    this.#layout = undefined;
    const names = await streamNames(this.#client, PACK_SUBJECTS);
    const ours = names.filter((name) => /^CHUNKJET_PACKS_\d+$/.test(name));
    await forEachLimited(ours, STREAMS_AT_ONCE, (name) => deleteStream(this.#client, name));
  }

  async #createMeta(): Promise<Layout> {
    const { replicas = 1, packStreams = 1, maxBytes = 0, placement } = this.#options;
    const { domain } = await this.#client.api<{ domain?: string }>('INFO', '');
    const root = `$CJ1.${domain || '_'}.${packStreams}`;
    const created = await createStream(this.#client, {
      name: META_STREAM,
      description: 'Chunkjet: records and index',
      subjects: [`${root}.R.>`, `${root}.I.>`, `${root}.S.>`, `${root}.limit.${Math.ceil(maxBytes / packStreams)}`],
      ...commonSettings({ num_replicas: replicas, placement }),
      allow_rollup_hdrs: true,
    });
    return parseLayout((created ?? (await existingStream(this.#client, META_STREAM))).config);
  }

  async #createPacks(layout: Layout, index: number): Promise<void> {
    const name = packStream(index);
    const subject = `${layout.root}.P.${index}.>`;
    const config = { name, description: 'Chunkjet: packs', subjects: [subject], max_bytes: layout.maxBytes || -1 };
    const info =
      (await createStream(this.#client, { ...config, ...commonSettings(layout.meta) })) ??
      (await existingStream(this.#client, name));
    if (info.config.subjects?.includes(subject)) return;
    throw new ChunkjetError(
      'NOT_A_STORE',
      `The stream ${name} does not belong to this store. Remove it, or use another account.`,
    );
  }
}

/** How the store's streams are replicated and placed, or will be once they are made. */
export async function replicationOf(
  client: JetStreamClient,
  { replicas, placement }: JetStreamOptions = {},
): Promise<Pick<JetStreamOptions, 'replicas' | 'placement'>> {
  const meta = (await streamInfo(client, META_STREAM))?.config;
  return meta ? { replicas: meta.num_replicas, placement: meta.placement } : { replicas, placement };
}

function commonSettings({ num_replicas, placement }: Partial<StreamConfig>): Partial<StreamConfig> {
  return {
    storage: 'file',
    discard: 'new',
    max_msgs_per_subject: MESSAGES_PER_SUBJECT,
    allow_direct: true,
    num_replicas,
    placement,
  };
}

/** Throws INVALID_ARGUMENT for a setting that is given and out of range. */
export function checkWhole(value: number | undefined, what: string, least: number, most: number): void {
  if (value === undefined || (Number.isInteger(value) && value >= least && value <= most)) return;
  throw new ChunkjetError('INVALID_ARGUMENT', `${what} must be a whole number from ${least} to ${most}, not ${value}.`);
}
