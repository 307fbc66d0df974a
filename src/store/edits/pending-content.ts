import { KiB, MiB } from '../../base/bytes.js';
import { ChunkjetError, hasCode } from '../../base/errors.js';
import { readSource, type Source } from '../../base/source.js';
import { ZEROS } from '../../base/zeros.js';
import { ContentWriter } from '../../manifest/content-writer.js';
import { join, type Segment } from '../../manifest/join.js';
import type { Entry } from '../../manifest/node.js';
import { readContent } from '../../manifest/read-content.js';
import { retryError, type WriteSession } from '../../pool/write-session.js';
import { explainDamage } from '../objects/get.js';
import { type IngestOptions, ingest } from '../objects/ingest.js';
import type { Item } from '../objects/item.js';
import { lengthOf, PieceTable } from './piece-table.js';

/** Less than this stays in memory until the commit, so that a run of small edits leaves no garbage. */
const SMALL_WRITE_BYTES = 512 * KiB;
const MAX_HELD_BYTES = 16 * MiB;
const MAX_SEGMENTS = 2048;

/** The content of a transaction: a piece table over stored manifests and bytes in memory. */
export class PendingContent {
  readonly session: WriteSession;
  readonly table: PieceTable = new PieceTable();
  /** The versions that the segments borrow from. */
  readonly sources: Set<Item> = new Set();
  #heldBytes = 0;

  constructor(session: WriteSession) {
    this.session = session;
  }

  async splice(offset: number, length: number, added: Segment[]): Promise<void> {
    if (Math.max(offset, this.table.size - length) + lengthOf(added) > Number.MAX_SAFE_INTEGER) {
      throw new ChunkjetError('INVALID_RANGE', 'An object holds at most 2^53 bytes.');
    }
    // First, so that a call that fails here has changed nothing.
    if (this.#heldBytes > MAX_HELD_BYTES || this.table.segments.length > MAX_SEGMENTS) await this.build();
    this.table.splice(offset, length, added);
  }

  /** Reads a source to its end, and returns it as segments. */
  async take(source: Source, options: IngestOptions): Promise<Segment[]> {
    const slices = readSource(source, options);
    const held: Buffer[] = [];
    for (let bytes = 0; bytes < SMALL_WRITE_BYTES && !options.boundaries; ) {
      const next = await slices.next();
      if (next.done) {
        this.#heldBytes += bytes;
        return [{ bytes: Buffer.concat(held), length: bytes }];
      }
      held.push(Buffer.from(next.value));
      bytes += next.value.length;
    }
    async function* all(): AsyncGenerator<Buffer> {
      yield* held;
      yield* slices;
    }
    const { root, size } = await ingest(this.session, all(), { boundaries: options.boundaries });
    return [{ root, start: 0, length: size, keepCuts: options.boundaries !== undefined }];
  }

  /** A segment of exactly these chunks, which the session has. */
  async segmentOf(entries: Entry[]): Promise<Segment> {
    const writer = new ContentWriter(this.session);
    for (const entry of entries) writer.addEntry(entry);
    return { root: await writer.finish(), start: 0, length: lengthOf(entries), keepCuts: true };
  }

  async *read(segments: Segment[]): AsyncGenerator<Buffer[]> {
    await this.session.flush();
    try {
      for (const segment of segments) {
        if ('root' in segment)
          yield* readContent(this.session.pool, segment.root, segment.start, segment.start + segment.length);
        else if (segment.bytes) yield [segment.bytes];
        else for (let rest = segment.length; rest > 0; rest -= ZEROS.length) yield [ZEROS.subarray(0, rest)];
      }
    } catch (error) {
      await this.#explain(error);
    }
  }

  /** Joins the segments into one manifest, puts it in the index, and returns its root. */
  async build(): Promise<Buffer> {
    await this.session.flush();
    const root = await join(this.session, this.table.segments).catch((error) => this.#explain(error));
    await this.session.flush();
    this.table.segments = [{ root, start: 0, length: this.table.size }];
    this.#heldBytes = 0;
    return root;
  }

  /** Nothing keeps a transaction's data alive before its commit, so a missing chunk need not be damage. */
  async #explain(error: unknown): Promise<never> {
    if (!hasCode(error, 'DAMAGED')) throw error;
    if ((await this.session.pool.records.fresh()).epoch !== this.session.epoch)
      throw retryError('A collection removed data that this transaction relied on.', error);
    const [source, another] = this.sources;
    throw source && !another ? await explainDamage(source, error) : error;
  }
}
