import type { Backend } from '../backend/backend.js';
import { asBuffer, MiB } from '../base/bytes.js';
import { damaged } from '../base/errors.js';
import { LoadingCache } from '../base/lru.js';
import { FINGERPRINT_BYTES, FingerprintSet } from './fingerprint-set.js';
import type { Location } from './index/entries.js';
import { type ChunkHeader, contentLength, type Frame, RAW, readFrame } from './pack.js';
import type { Chunk } from './packer.js';
import { decompressChunks, hashChunks } from './workers/chunk-tasks.js';
import type { Workers } from './workers/workers.js';

const FRAME_CACHE_BYTES = 32 * MiB;
const PACK_CACHE_BYTES = 16 * MiB;
const CHUNK_OVERHEAD_BYTES = 200;

/** A frame's chunks under the fingerprints that were computed from their bytes, so whatever is found here is verified. */
export class DecodedFrame {
  /** Whether every chunk is the one that the frame lists. */
  readonly intact: boolean;
  readonly memoryBytes: number;
  readonly #content: Buffer;
  readonly #computed: Buffer;
  readonly #known = new FingerprintSet();
  /** For each fingerprint in the order of the set: which chunk has it. */
  readonly #numbers: number[] = [];
  readonly #offsets: number[] = [0];

  constructor(listed: ChunkHeader[], content: Buffer, computed: Buffer) {
    this.#content = content;
    this.#computed = computed;
    this.memoryBytes = content.length + listed.length * CHUNK_OVERHEAD_BYTES;
    this.intact = computed.equals(Buffer.concat(listed.map(({ fingerprint }) => fingerprint)));
    listed.forEach(({ length }, number) => {
      if (!this.#known.mark(computed, 1, number * FINGERPRINT_BYTES)) this.#numbers.push(number);
      this.#offsets.push((this.#offsets[number] as number) + length);
    });
  }

  chunk(fingerprint: Buffer): Buffer | undefined {
    const index = this.#known.indexOf(fingerprint);
    return index < 0 ? undefined : this.#bytesOf(this.#numbers[index] as number);
  }

  all(): Chunk[] {
    return this.#numbers.map((number) => ({
      fingerprint: this.#computed.subarray(number * FINGERPRINT_BYTES, (number + 1) * FINGERPRINT_BYTES),
      bytes: this.#bytesOf(number),
    }));
  }

  #bytesOf(number: number): Buffer {
    return this.#content.subarray(this.#offsets[number], this.#offsets[number + 1]);
  }
}

export function frameKey({ pack, frameOffset }: Location): string {
  return `${pack}/${frameOffset}`;
}

export async function decodeFrame(workers: Workers, frame: Frame): Promise<DecodedFrame> {
  const lengths = frame.chunks.map((chunk) => chunk.length);
  const { content, fingerprints } =
    frame.codec === RAW
      ? { content: frame.payload, fingerprints: await workers.run(hashChunks, frame.payload, lengths) }
      : await workers.run(decompressChunks, frame.payload, lengths, contentLength(frame.chunks));
  return new DecodedFrame(frame.chunks, asBuffer(content), asBuffer(fingerprints));
}

/** Fetches and decodes frames, and keeps the recent ones, since neighbouring chunks are mostly wanted together. */
export class Frames {
  readonly #backend: Backend;
  readonly #workers: Workers;
  readonly #frames = new LoadingCache<DecodedFrame>(FRAME_CACHE_BYTES, (frame) => frame.memoryBytes);
  readonly #packs = new LoadingCache<Buffer>(PACK_CACHE_BYTES, (pack) => pack.length + CHUNK_OVERHEAD_BYTES);

  constructor(backend: Backend, workers: Workers) {
    this.#backend = backend;
    this.#workers = workers;
  }

  async load(location: Location): Promise<DecodedFrame> {
    const key = frameKey(location);
    let intact = false;
    try {
      const frame = await this.#frames.load(key, async () =>
        decodeFrame(this.#workers, readFrame(await this.fetch(location))),
      );
      intact = frame.intact;
      return frame;
    } finally {
      // Damage is never cached: the next read may find it mended, or that it happened in transit.
      if (!intact) {
        this.#frames.delete(key);
        this.#packs.delete(location.pack);
      }
    }
  }

  /** The frame as it is stored, unchecked. */
  async fetch({ pack, frameOffset, frameLength }: Location): Promise<Buffer> {
    if (this.#backend.limits.rangeReads) return this.#get(pack, { offset: frameOffset, length: frameLength });
    return (await this.#packs.load(pack, () => this.#get(pack))).subarray(frameOffset, frameOffset + frameLength);
  }

  async #get(id: string, range?: { offset: number; length: number }): Promise<Buffer> {
    const bytes = await this.#backend.blobs.get({ kind: 'pack', id, part: 0 }, range);
    if (!bytes) throw damaged('The pack is missing.');
    return bytes;
  }
}
