import { EMPTY } from '../base/bytes.js';
import { skipZeros, ZEROS } from '../base/zeros.js';
import { type ChunkSizes, cutPoints } from './fastcdc.js';
import { findTarHeader, TAR_BLOCK } from './tar.js';

/** Receives the pieces of a stream in order. The bytes are only valid during the call. */
export interface PieceSink {
  chunk(bytes: Buffer): void;
  /** A tar header with the padding before it, or a piece too small to be worth a fingerprint. */
  inline(bytes: Buffer): void;
  zeros(length: number): void;
}

/** Where a piece ends depends on its own bytes and at most this many after it: tar padding and a header. */
export const LOOKAHEAD: number = 2 * TAR_BLOCK;

const MAX_INLINE_BYTES = 192;

/**
 * Cuts a stream into pieces. It carries no state from one piece to the next, so starting at any old cut gives the old
 * cuts again, and how the stream is sliced changes nothing.
 */
export class Chunker {
  readonly #sizes: ChunkSizes;
  readonly #sink: PieceSink;
  readonly #minZeroRun: number;
  readonly #maxInline: number;
  #window: Buffer = EMPTY;
  #filled = 0;
  /** The length of a run of zeros that ends, so far, where the window starts. */
  #zeroRun = 0;

  constructor(sizes: ChunkSizes, sink: PieceSink) {
    this.#sizes = sizes;
    this.#sink = sink;
    this.#minZeroRun = Math.max(sizes.min, TAR_BLOCK);
    this.#maxInline = Math.min(MAX_INLINE_BYTES, sizes.min / 2);
  }

  /** Bytes taken in and not yet handed on. */
  get pending(): number {
    return this.#zeroRun + this.#filled;
  }

  /** How many of those, from the first on, are known to be a run of zeros. */
  get pendingZeros(): number {
    return this.#zeroRun;
  }

  push(bytes: Uint8Array): void {
    const needed = this.#filled + bytes.length;
    if (needed > this.#window.length) {
      const grown = Buffer.allocUnsafe(needed + Math.min(needed, 2 * this.#sizes.max));
      this.#window.copy(grown, 0, 0, this.#filled);
      this.#window = grown;
    }
    this.#window.set(bytes, this.#filled);
    this.#filled = needed;
    if (needed >= 2 * this.#sizes.max + LOOKAHEAD) this.drain();
  }

  /** The same as pushing that many zeros, in constant time. */
  pushZeros(length: number): void {
    let rest = length;
    while (rest > 0 && (this.#zeroRun === 0 || this.#filled > 0)) {
      const step = Math.min(rest, this.#sizes.max, ZEROS.length);
      this.push(ZEROS.subarray(0, step));
      this.drain();
      rest -= step;
    }
    this.#zeroRun += rest;
  }

  /** Hands on every piece that no later byte can change. */
  drain(): void {
    this.#emit(false);
  }

  /** Ends a piece here: at the end of the stream, or at a boundary that the caller knows of. */
  cut(): void {
    this.#emit(true);
  }

  /** The same as `push` and `cut`, without a copy. Nothing may be pending. */
  cutWhole(bytes: Buffer): void {
    const window = this.#window;
    this.#window = bytes;
    this.#filled = bytes.length;
    this.cut();
    this.#window = window;
  }

  discardPending(): void {
    this.#filled = 0;
    this.#zeroRun = 0;
  }

  #emit(final: boolean): void {
    const window = this.#window;
    const end = this.#filled;
    let at = 0;
    let header: number | undefined;
    for (;;) {
      if (this.#zeroRun > 0 || this.#startsZeroRun(at)) {
        const nonZero = at < end ? skipZeros(window, at, end) : end;
        this.#zeroRun += nonZero - at;
        at = nonZero;
        if (at === end && !final) break;
        this.#sink.zeros(this.#zeroRun);
        this.#zeroRun = 0;
      }
      if (at === end) break;
      if (header === undefined || (header >= 0 && header < at)) header = findTarHeader(window, at, end);
      const limit = header < 0 ? end : startOfPadding(window, at, header);
      if (limit === at) {
        this.#sink.inline(window.subarray(at, header + TAR_BLOCK));
        at = header + TAR_BLOCK;
        continue;
      }
      const settled = header >= 0 || final ? limit : end - LOOKAHEAD;
      at = this.#emitChunks(at, limit, settled);
      if (at < limit && !this.#startsZeroRun(at)) break;
    }
    window.copyWithin(0, at, end);
    this.#filled = end - at;
  }

  /** Emits the chunks of `[start, limit)` that end by `settled`, up to a run of zeros. Returns how far it came. */
  #emitChunks(start: number, limit: number, settled: number): number {
    let at = start;
    for (const cut of cutPoints(this.#window.subarray(start, limit), this.#sizes)) {
      if (start + cut > settled) break;
      const piece = this.#window.subarray(at, start + cut);
      if (piece.length <= this.#maxInline) this.#sink.inline(piece);
      else this.#sink.chunk(piece);
      at = start + cut;
      if (this.#startsZeroRun(at)) break;
    }
    return at;
  }

  #startsZeroRun(at: number): boolean {
    const end = at + this.#minZeroRun;
    // Its last byte rules out most of the padding in a tar.
    return end <= this.#filled && this.#window[end - 1] === 0 && skipZeros(this.#window, at, end) === end;
  }
}

/** Padding goes with the next header, so that a member's chunks are those of the same file outside a tar. */
function startOfPadding(bytes: Buffer, start: number, header: number): number {
  const earliest = Math.max(start, header - TAR_BLOCK + 1);
  let at = header;
  while (at > earliest && bytes[at - 1] === 0) at--;
  return at;
}
