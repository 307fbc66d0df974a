import { type FileHandle, open, stat } from 'node:fs/promises';
import { abortable, deferFailure, noop } from './async.js';
import { asBuffer, KiB, MiB } from './bytes.js';
import { ChunkjetError, fileError, throwIfAborted } from './errors.js';

/** What a put reads: bytes, text (stored as UTF-8), `{ file }`, a Node or web stream, or any iterable of pieces. */
export type Source =
  Uint8Array | string | { file: string } | Iterable<Uint8Array | string> | AsyncIterable<Uint8Array | string>;

export interface Progress {
  /** Bytes handled so far. */
  bytes: number;
  /** Bytes in all, when that is known. */
  total?: number | undefined;
}

export interface CallOptions {
  /** Stops the call, which then fails with the code ABORTED. */
  signal?: AbortSignal | undefined;
}

export interface TransferOptions extends CallOptions {
  onProgress?: ((progress: Progress) => void) | undefined;
}

const SLICE_BYTES = MiB;

/**
 * Yields a source in slices of at most 1 MiB. A slice is only valid until the next is asked for.
 * An error of the caller's own stream is passed on as it is.
 * @internal
 */
export async function* readSource(source: Source, options: TransferOptions = {}): AsyncGenerator<Buffer> {
  const { signal, onProgress } = options;
  const progress: Progress = { bytes: 0 };
  const pieces = piecesOf(source, progress);
  try {
    for (;;) {
      const next = await abortable(pieces.next(), signal);
      if (next.done) return;
      for (let at = 0; at < next.value.length; at += SLICE_BYTES) {
        throwIfAborted(signal);
        const slice = next.value.subarray(at, at + SLICE_BYTES);
        yield slice;
        progress.bytes += slice.length;
        onProgress?.({ ...progress });
      }
    }
  } finally {
    // Not awaited: a stalled source must not hold up an abort.
    pieces.return(undefined).catch(noop);
  }
}

/**
 * About how many bytes a source will yield; 0 if that cannot be told.
 * @internal
 */
export async function sizeOfSource(source: Source): Promise<number> {
  if (typeof source === 'string' || source instanceof Uint8Array) return source.length;
  const file = (source as { file?: unknown } | null | undefined)?.file;
  return (typeof file === 'string' && (await stat(file).catch(noop))?.size) || 0;
}

/**
 * Holds back a Node stream's early error until the stream is read, so that it fails the call and not the process.
 * @internal
 */
export function guardSource(source: Source): void {
  (source as { on?: (event: string, listener: () => void) => void } | null)?.on?.('error', noop);
}

async function* piecesOf(source: Source, progress: Progress): AsyncGenerator<Buffer> {
  if (typeof source === 'string' || source instanceof Uint8Array) {
    const bytes = toBytes(source);
    progress.total = bytes.length;
    yield bytes;
  } else if (typeof source !== 'object' || source === null) {
    throw invalidSource(source);
  } else if (Symbol.asyncIterator in source || Symbol.iterator in source) {
    for await (const piece of source) yield toBytes(piece);
  } else if (typeof source.file === 'string') {
    yield* piecesOfFile(source.file, progress);
  } else {
    throw invalidSource(source);
  }
}

async function* piecesOfFile(path: string, progress: Progress): AsyncGenerator<Buffer> {
  let file: FileHandle | undefined;
  try {
    file = await open(path, 'r');
    const stats = await file.stat();
    if (stats.isFile()) progress.total = stats.size;
    const size = stats.isFile() ? Math.min(SLICE_BYTES, stats.size + 64 * KiB) : SLICE_BYTES;
    // One buffer fills while the other is consumed.
    let spare: Buffer = Buffer.allocUnsafe(size);
    let reading = file.read<Buffer>(Buffer.allocUnsafe(size), 0, size, null);
    for (;;) {
      const { bytesRead, buffer } = await reading;
      if (bytesRead === 0) return;
      reading = deferFailure(file.read(spare, 0, size, null));
      yield buffer.subarray(0, bytesRead);
      spare = buffer;
    }
  } catch (error) {
    throw fileError(error, 'read', path);
  } finally {
    await file?.close();
  }
}

function toBytes(piece: unknown): Buffer {
  if (typeof piece === 'string') return Buffer.from(piece);
  if (piece instanceof Uint8Array) return asBuffer(piece);
  throw invalidSource(piece);
}

function invalidSource(found: unknown): ChunkjetError {
  return new ChunkjetError(
    'INVALID_ARGUMENT',
    `Cannot read data from a value of type ${found === null ? 'null' : typeof found}. ` +
      'Pass a Uint8Array, a string, { file }, a stream, or an iterable of Uint8Arrays.',
  );
}
