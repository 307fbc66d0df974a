import { closeSync, constants, mkdirSync, openSync, readdirSync, readSync, rmSync, statSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { KiB, MiB } from '../../base/bytes.js';
import { isBlobId } from '../blob-id.js';
import { decodePage } from './run.js';

/** Holds a page with over five standard deviations more entries than the mean. A larger one is not cached. */
const SLOT_BYTES = 12 * KiB;
const MAX_CACHE_BYTES = 4096 * MiB;
const PRUNE_EVERY_BYTES = 256 * MiB;

/**
 * Index pages on local disk: a sparse file for each run, with a slot for each page. Pages are checked as they are read
 * and no failure here is reported, so losing or damaging the cache costs only time.
 */
export class PageCache {
  readonly #folder: string;
  readonly #slot: Buffer = Buffer.allocUnsafe(SLOT_BYTES);
  readonly #reading = new Map<string, number>();
  #sincePrune = PRUNE_EVERY_BYTES;

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** The bytes last only until the next read or write. */
  read(runId: string, page: number): Buffer | undefined {
    return quietly(() => {
      const read = readSync(this.#openForReading(runId), this.#slot, 0, SLOT_BYTES, page * SLOT_BYTES);
      const end = 4 + this.#slot.readUInt32LE(0);
      return end <= read ? decodePage(runId, page, this.#slot.subarray(4, end)) : undefined;
    });
  }

  write(runId: string, page: number, encoded: Buffer): void {
    if (encoded.length + 4 > SLOT_BYTES) return;
    if (this.#sincePrune >= PRUNE_EVERY_BYTES) this.#prune();
    this.#sincePrune += SLOT_BYTES;
    encoded.copy(this.#slot, this.#slot.writeUInt32LE(encoded.length));
    quietly(() => {
      const file = openSync(join(this.#folder, runId), constants.O_WRONLY | constants.O_CREAT, 0o600);
      try {
        writeSync(file, this.#slot, 0, 4 + encoded.length, page * SLOT_BYTES);
      } finally {
        closeSync(file);
      }
    });
  }

  /** Drops every run but these. */
  keepOnly(runIds: string[]): void {
    quietly(() => {
      for (const name of this.#runFiles())
        if (!runIds.includes(name)) rmSync(join(this.#folder, name), { force: true });
    });
  }

  #runFiles(): string[] {
    return readdirSync(this.#folder).filter(isBlobId);
  }

  #prune(): void {
    this.#sincePrune = 0;
    quietly(() => {
      mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
      let total = 0;
      // Ids sort by age, so the newest runs are the ones that stay.
      for (const name of this.#runFiles().sort().reverse()) {
        total += statSync(join(this.#folder, name)).blocks * 512;
        if (total > MAX_CACHE_BYTES) rmSync(join(this.#folder, name), { force: true });
      }
    });
  }

  /** A file stays open for the rest of the tick, since a probe reads many of its pages in a row. */
  #openForReading(runId: string): number {
    let file = this.#reading.get(runId);
    if (file === undefined) {
      file = openSync(join(this.#folder, runId), constants.O_RDONLY);
      if (this.#reading.size === 0) process.nextTick(() => this.#closeReading());
      this.#reading.set(runId, file);
    }
    return file;
  }

  #closeReading(): void {
    for (const file of this.#reading.values()) quietly(() => closeSync(file));
    this.#reading.clear();
  }
}

function quietly<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
