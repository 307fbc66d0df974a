import { type BigIntStats, closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { breathe } from '../base/async.js';
import { copyShared } from '../base/bytes.js';
import { Chunker } from '../cdc/chunker.js';
import { Builder } from '../manifest/builder.js';
import { matchesLeaf } from '../manifest/matches-leaf.js';
import type { Entry } from '../manifest/node.js';
import { FINGERPRINT_BYTES } from '../pool/fingerprint-set.js';
import type { Chunk } from '../pool/packer.js';
import type { Geometry } from '../pool/pool.js';
import { fingerprintsOf } from '../pool/workers/chunk-tasks.js';
import type { Task } from '../pool/workers/task.js';
import { READ_FLAGS, SLICE_BYTES } from './local-file.js';
import { type Bytes, bufferOf, systemPath } from './paths.js';

export interface FilesToChunk {
  paths: Bytes[];
  /** For each file in turn, the {@link UNCHANGING} fields that the scan saw. */
  scanned: BigInt64Array;
  /** For each file, the root of a manifest that it may well match. */
  earlierRoots: (Bytes | undefined)[];
  geometry: Geometry;
}

export interface ChunkedFiles {
  /** For each file, its manifest's root, or nothing if it could not be read or has changed since the scan. */
  roots: (Bytes | undefined)[];
  /** Of the chunks, which lie one after another. */
  lengths: number[];
  fingerprints: Uint8Array;
  nodes: Chunk[];
}

/** In place of a root: the file matches its earlier one. */
export const AS_BEFORE: Bytes = '';

export const UNCHANGING = ['size', 'mtimeNs', 'ctimeNs', 'ino', 'dev'] as const satisfies (keyof BigIntStats)[];

type Outcome = Entry[] | Bytes | undefined;

let scratch: Buffer | undefined;

/** Reads files of at most one slice, puts their chunks into a block, and builds their manifests. */
export const chunkFiles: Task<FilesToChunk, ChunkedFiles> = {
  module: 'backup/small-files-task.js',
  name: 'chunkFiles',
  async run(block, { paths, scanned, earlierRoots, geometry }) {
    const cutter = new Cutter(block, geometry);
    const files: Outcome[] = [];
    for (const [index, path] of paths.entries()) {
      await breathe();
      const bytes = readIfUnchanged(path, scanned, index * UNCHANGING.length);
      const earlierRoot = earlierRoots[index];
      files.push(bytes && (earlierRoot && matchesLeaf(bytes, bufferOf(earlierRoot)) ? AS_BEFORE : cutter.cut(bytes)));
    }
    return cutter.finish(files);
  },
};

/** The bytes last until the next call. */
function readIfUnchanged(path: Bytes, scanned: BigInt64Array, at: number): Buffer | undefined {
  scratch ??= Buffer.allocUnsafeSlow(SLICE_BYTES);
  try {
    const fd = openSync(systemPath(path), READ_FLAGS);
    try {
      const size = readSync(fd, scratch, 0, SLICE_BYTES, 0);
      const stats = fstatSync(fd, { bigint: true });
      const isSame = UNCHANGING.every((field, index) => stats[field] === scanned[at + index]);
      return isSame && size === Number(stats.size) ? scratch.subarray(0, size) : undefined;
    } finally {
      closeSync(fd);
    }
  } catch {
    // The caller reads it again, and reports what is wrong.
    return undefined;
  }
}

class Cutter {
  readonly #block: Buffer;
  readonly #fanout: number;
  readonly #chunker: Chunker;
  readonly #chunks: Entry[] = [];
  #entries: Entry[] = [];
  #filled = 0;

  constructor(block: Buffer, geometry: Geometry) {
    this.#block = block;
    this.#fanout = geometry.fanout;
    this.#chunker = new Chunker(geometry, {
      chunk: (bytes) => this.#addChunk(bytes),
      inline: (bytes) => this.#entries.push({ length: bytes.length, inline: Buffer.from(bytes) }),
      zeros: (length) => this.#entries.push({ length }),
    });
  }

  /** A file's entries, whose fingerprints `finish` fills in. */
  cut(bytes: Buffer): Entry[] {
    this.#entries = [];
    this.#chunker.cutWhole(bytes);
    return this.#entries;
  }

  finish(files: Outcome[]): ChunkedFiles {
    const lengths = this.#chunks.map((entry) => entry.length);
    const fingerprints = fingerprintsOf(this.#block, lengths);
    this.#chunks.forEach((entry, index) => {
      entry.fingerprint = fingerprints.subarray(index * FINGERPRINT_BYTES, (index + 1) * FINGERPRINT_BYTES);
    });
    const nodes: Chunk[] = [];
    const roots = files.map((entries) => {
      if (!Array.isArray(entries)) return entries;
      const builder = new Builder('manifest', this.#fanout, (node) => nodes.push(node));
      for (const entry of entries) builder.addEntry(entry);
      return builder.finish().toString('latin1');
    });
    return { roots, lengths, fingerprints, nodes };
  }

  #addChunk(bytes: Buffer): void {
    const entry: Entry = { length: bytes.length, fingerprint: undefined };
    copyShared(bytes, this.#block, this.#filled);
    this.#filled += bytes.length;
    this.#chunks.push(entry);
    this.#entries.push(entry);
  }
}
