import { Download } from '../../base/download.js';
import { ChunkjetError } from '../../base/errors.js';
import { checkOptions } from '../../base/options.js';
import { type ByteRange, checkByteCount, resolveRange } from '../../base/range.js';
import { guardSource, type Source, type TransferOptions } from '../../base/source.js';
import { isObject } from '../../base/stored-json.js';
import type { CheckedMeta } from '../../compat/object-meta.js';
import type { Segment } from '../../manifest/join.js';
import type { Entry } from '../../manifest/node.js';
import { invalidArgument } from '../errors.js';
import { catalogOf, type WritableCatalog } from '../objects/catalog.js';
import { type Conditions, checkConditions, type Metadata, mergeMetadata } from '../objects/conditions.js';
import { isInMirror } from '../objects/copy.js';
import { findTarget, manifestOf, type VersionChoice } from '../objects/find.js';
import { download } from '../objects/get.js';
import { type IngestOptions, writeResult } from '../objects/ingest.js';
import { type Content, contentOfRoot, type Item, metaOf } from '../objects/item.js';
import type { WriteResult } from '../objects/object-info.js';
import type { Draft } from '../versions/draft.js';
import { type CallerChunk, probeFingerprints, storeCallerChunks } from './caller-chunks.js';
import type { PendingContent } from './pending-content.js';
import { lengthOf } from './piece-table.js';
import { Turns } from './turns.js';

/** A range of a version of any object in the store. */
export interface RangeSource extends VersionChoice {
  /** Default: the transaction's. */
  bucket?: string | undefined;
  name: string;
  range?: ByteRange | undefined;
}

/** @internal */
export interface TransactionStart {
  catalog: WritableCatalog;
  name: string;
  base: Item | undefined;
  conditions: Conditions;
  content: PendingContent;
  creator: string | undefined;
  signal: AbortSignal | undefined;
}

/**
 * The next version of an object, under edit. Nothing shows before `commit`, and one that is dropped leaves only garbage.
 * Calls apply in the order in which they were made, and one that is refused changes nothing.
 */
export class Transaction {
  readonly #start: TransactionStart;
  readonly #content: PendingContent;
  readonly #turns = new Turns();
  #meta: CheckedMeta;

  /** @internal */
  constructor(start: TransactionStart) {
    this.#start = start;
    this.#content = start.content;
    this.#meta = start.base ? metaOf(start.base.info) : {};
    if (start.base) this.#content.table.splice(0, 0, [this.#borrow(start.base, undefined, 'edited')]);
  }

  /** The size that the object has with the edits that have finished. */
  get size(): number {
    return this.#content.table.size;
  }

  /** Overwrites from `offset`. Writing past the end leaves zeros between. */
  write(offset: number, source: Source, options: IngestOptions = {}): Promise<void> {
    guardSource(source);
    return this.#overwrite(offset, () => {
      checkByteCount(offset, 'offset');
      return this.#take(source, options);
    });
  }

  insert(offset: number, source: Source, options: IngestOptions = {}): Promise<void> {
    guardSource(source);
    return this.#turns.take(async () => {
      resolveRange({ offset }, this.size);
      await this.#content.splice(offset, 0, await this.#take(source, options));
    });
  }

  append(source: Source, options: IngestOptions = {}): Promise<void> {
    guardSource(source);
    return this.#overwrite(undefined, () => this.#take(source, options));
  }

  remove(offset: number, length: number): Promise<void> {
    return this.#turns.take(async () => {
      checkByteCount(length, 'length');
      exactRange({ offset, length }, this.size);
      await this.#content.splice(offset, length, []);
    });
  }

  /** Cuts the object short, or extends it with zeros. */
  truncate(size: number): Promise<void> {
    return this.#turns.take(async () => {
      checkByteCount(size, 'size');
      await this.#content.splice(size, this.size, []);
    });
  }

  /** Overwrites from `offset`, or appends, with a range of another object. An extended object's bytes are not moved. */
  copyRange(source: RangeSource, offset?: number): Promise<void> {
    return this.#overwrite(offset, async () => {
      if (!isObject(source)) throw invalidArgument('The source of a range is an object such as { name, range }.');
      const { catalog } = this.#start;
      const from =
        source.bucket === undefined ? catalog : catalogOf((await catalog.bucket.sibling(source.bucket)).spaces.objects);
      return this.#segmentsOf(await findTarget(from, source.name, source), source.range);
    });
  }

  /**
   * As `copyRange`, for an item that the caller has found.
   * @internal
   */
  copyItem(item: Item, range?: ByteRange, offset?: number): Promise<void> {
    return this.#overwrite(offset, () => this.#segmentsOf(item, range));
  }

  /** Whether the store has each of these chunks, so that `writeChunks` needs no bytes for it. */
  probe(fingerprints: Iterable<string | Uint8Array>): Promise<boolean[]> {
    return this.#turns.take(async () => {
      await this.#content.session.flush();
      return probeFingerprints(this.#content.session.pool, fingerprints);
    });
  }

  /** Overwrites from `offset`, or appends, with chunks that the caller has cut. Each is checked before any is stored. */
  writeChunks(chunks: Iterable<CallerChunk>, offset?: number): Promise<void> {
    return this.writePieces(() => {
      if (!(Symbol.iterator in Object(chunks))) throw invalidArgument('The chunks must be given as a list.');
      return [...chunks].map((chunk) => ({ chunk }));
    }, offset);
  }

  /**
   * As `writeChunks`, with the inline bytes and runs of zeros that the chunker puts between chunks.
   * @internal
   */
  writePieces(list: () => ({ chunk: CallerChunk } | Entry)[], offset?: number): Promise<void> {
    return this.#overwrite(offset, async () => {
      const pieces = list();
      // So that a chunk that an earlier call brought is found.
      await this.#content.session.flush();
      const chunks = pieces.flatMap((piece) => ('chunk' in piece ? [piece.chunk] : []));
      const stored = (await storeCallerChunks(this.#content.session, chunks)).values();
      const entries = pieces.map((piece): Entry => ('chunk' in piece ? (stored.next().value as Entry) : piece));
      return [await this.#content.segmentOf(entries)];
    });
  }

  /** Replaces the fields that are given. */
  update(metadata: Metadata): Promise<void> {
    return this.#turns.take(async () => {
      this.#meta = mergeMetadata(this.#meta, metadata);
    });
  }

  /** The pending content as it is now. Later edits do not change what this download yields. */
  read(options: TransferOptions & { range?: ByteRange | undefined } = {}): Promise<Download<{ size: number }>> {
    return this.#turns.take(async () => {
      checkOptions(options);
      const [start, end] = resolveRange(options.range, this.size);
      const segments = this.#content.table.slice(start, end);
      return new Download({ size: this.size }, end - start, () => this.#content.read(segments), options);
    });
  }

  /** Makes the pending content current, or fails with CONFLICT if the name has changed since the transaction began. */
  commit(): Promise<WriteResult> {
    return this.commitWith(() => ({}));
  }

  /**
   * As `commit`, with more to say about the version once its content is known.
   * @internal
   */
  commitWith(more: (content: Content) => Pick<Partial<Draft>, 'change' | 'attributes'>): Promise<WriteResult> {
    return this.#turns.take(async () => {
      const { catalog, name, base, conditions, creator, signal } = this.#start;
      const { session } = this.#content;
      const sources = [...this.#content.sources];
      this.#turns.ended = 'ended by a commit that failed';
      const root = await this.#content.build();
      // The same bytes have the same whole digest.
      const content = sources.find((item) => item.content?.root.equals(root))?.content ?? contentOfRoot(root);
      const borrows = sources.flatMap((item) => item.owner ?? []);
      const draft: Draft = {
        change: base ? 'edit' : 'put',
        content,
        meta: this.#meta,
        attributes: base?.info.attributes,
        creator,
        borrows,
      };
      const plan = (current: Item | undefined): Draft => {
        checkConditions(catalog.bucket.name, name, conditions, current);
        return { ...draft, ...more(content) };
      };
      const committed = await catalog.commit(name, plan, { session, signal });
      this.#turns.ended = 'committed';
      return writeResult(committed, session);
    });
  }

  /** Gives the transaction up. Harmless after it has ended. */
  async abort(): Promise<void> {
    await this.#turns.abort();
    await this.#content.session.abandon();
  }

  #overwrite(offset: number | undefined, produce: () => Promise<Segment[]>): Promise<void> {
    return this.#turns.take(async () => {
      if (offset !== undefined) checkByteCount(offset, 'offset');
      const segments = await produce();
      await this.#content.splice(offset ?? this.size, lengthOf(segments), segments);
    });
  }

  /** The transaction's own signal stops a stalled source too, which would otherwise hold up every later call. */
  #take(source: Source, options: IngestOptions): Promise<Segment[]> {
    checkOptions(options);
    const [own, given] = [this.#start.signal, options.signal];
    const signal = own && given ? AbortSignal.any([own, given]) : (own ?? given);
    return this.#content.take(source, { ...options, signal });
  }

  async #segmentsOf(item: Item, range: ByteRange | undefined): Promise<Segment[]> {
    exactRange(range, item.info.size);
    if (item.info.kind === 'standard' || isInMirror(item)) return this.#take(download(item, { range }), {});
    return [this.#borrow(item, range, 'copied from')];
  }

  #borrow(item: Item, range: ByteRange | undefined, action: string): Segment {
    const { root, size } = manifestOf(item, action);
    const [start, end] = resolveRange(range, size);
    this.#content.sources.add(item);
    return { root, start, length: end - start };
  }
}

/** Unlike a read, an edit is not cut short at the end: that would hide a caller's mistake in what is stored. */
function exactRange(range: ByteRange | undefined, size: number): void {
  const [start, end] = resolveRange(range, size);
  if (range?.length === undefined || end - start === range.length) return;
  throw new ChunkjetError(
    'INVALID_RANGE',
    `${range.length} bytes from offset ${start} run past the end: there are only ${size}.`,
  );
}
