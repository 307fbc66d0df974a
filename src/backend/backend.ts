/** Names one write of one key. It is opaque, and no key ever has the same revision twice. */
export type Revision = string;

export interface StoredRecord {
  key: string;
  value: Buffer;
  revision: Revision;
  /** When it was written, in milliseconds since 1970. */
  time: number;
}

export interface WatchOptions {
  /** Leave out what is there already. */
  updatesOnly?: boolean | undefined;
  signal?: AbortSignal | undefined;
}

/**
 * Small values that change by conditional writes. Every call is linearizable.
 *
 * A key is tokens of `[a-z0-9_-]`, each at most 128 long, joined by `/`. No key is a prefix of another.
 * A prefix is one or more whole tokens. A value is at most {@link BackendLimits.recordBytes} long.
 */
export interface Records {
  read(key: string): Promise<StoredRecord | undefined>;
  /**
   * Writes if the key is at `expected` (`undefined`: absent), durably, and returns the new revision; otherwise
   * returns `undefined`. After a lost acknowledgement a write that is still current is reported as the success it
   * was. One that has been replaced in the meantime can be reported as a mismatch: callers allow for that.
   */
  write(key: string, value: Uint8Array, expected: Revision | undefined): Promise<Revision | undefined>;
  /** Removes the key, leaving nothing behind, if it is at `expected`. Of racing callers at most one gets `true`. */
  delete(key: string, expected: Revision): Promise<boolean>;
  /**
   * Yields, in any order, each key that exists for the whole scan, even one rewritten meanwhile, or throws:
   * collection depends on it. A rewritten key may come again, and then the later value is the newer.
   */
  list(prefix: string): AsyncIterable<StoredRecord>;
  /**
   * Resolves once no later write can be missed. Yields what is there, then `null`, then later writes: always each
   * key's latest, not always those between. Removals are not reported. Ends when the signal fires.
   */
  watch(prefix: string, options?: WatchOptions): Promise<AsyncIterable<StoredRecord | null>>;
}

/** Packs count against a store's size limit. Index blobs do not, and share the fate of the records on disk. */
export type BlobKind = 'pack' | 'index';

/** An id is 24 hexadecimal digits, of which the last 16 are random, and is never reused. A pack has only part 0. */
export interface BlobKey {
  kind: BlobKind;
  id: string;
  part: number;
}

/** Immutable bytes. */
export interface Blobs {
  /** Stores durably. It is done with `bytes` once it settles. Repeating it with the same bytes is harmless. */
  put(key: BlobKey, bytes: Uint8Array): Promise<void>;
  /**
   * The blob, or as much of a range as exists (ranges only where {@link BackendLimits.rangeReads}).
   * `undefined` is authoritative: the blob is not there. The caller may keep the result.
   */
  get(key: BlobKey, range?: { offset: number; length: number }): Promise<Buffer | undefined>;
  /** Authoritative, and reads no payload. */
  exists(key: BlobKey): Promise<boolean>;
  /** Removes every part, durably. Removing what is not there succeeds. */
  delete(kind: BlobKind, id: string): Promise<void>;
  /** Yields each id that has a part for the whole scan, once, or throws. Reads no payload. */
  list(kind: BlobKind): AsyncIterable<string>;
}

export interface BackendLimits {
  blobBytes: number;
  recordBytes: number;
  /** Whether part of a blob costs less than all of it. */
  rangeReads: boolean;
  /** Whether an acknowledged write has reached the disk. */
  synced: boolean;
}

export interface Usage {
  packBytes: number;
  /** Records and index. */
  metadataBytes: number;
}

/**
 * Keys to bytes. Opening and reading create nothing: what is not there reads as empty.
 * Passing faults are retried inside; what is thrown is a ChunkjetError. No call hangs.
 */
export interface Backend {
  readonly kind: 'directory' | 'jetstream';
  /** For messages: the absolute path, or the server's URL without credentials. */
  readonly location: string;
  readonly limits: BackendLimits;
  readonly records: Records;
  readonly blobs: Blobs;
  /** Makes what writes need, if it is missing. Call it before the first write. */
  prepare(): Promise<void>;
  usage(): Promise<Usage>;
  /** Removes what dead writers left before the given time. A writer that was only stalled retries. Returns bytes freed. */
  tidy(before: number): Promise<number>;
  /** Runs work that gives space back, letting it write a little even when the store is full. */
  withReserve<T>(work: () => Promise<T>): Promise<T>;
  /** Removes all records and blobs, and nothing that is not ours. */
  destroy(): Promise<void>;
  close(): Promise<void>;
}
