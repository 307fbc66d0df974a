import { createRequire } from 'node:module';

import zlib from 'node:zlib';
import { asBuffer } from '../base/bytes.js';
import { damaged } from '../base/errors.js';
import { withContentSize } from './zstd-frame.js';

interface Library {
  compress(bytes: Buffer): Uint8Array | null;
  decompress(frame: Buffer, size: number): Uint8Array | null;
}

const LEVEL = 3;
const require = createRequire(import.meta.url);
let loading: Promise<Library> | undefined;

/** One zstd frame that declares its content size. */
export async function compress(bytes: Buffer): Promise<Buffer> {
  const frame = (await library()).compress(bytes);
  if (!frame) throw new Error(`zstd could not compress ${bytes.length} bytes.`);
  return withContentSize(asBuffer(frame), bytes.length);
}

/** Exactly `size` bytes, or DAMAGED. Never produces more. */
export async function decompress(frame: Buffer, size: number): Promise<Buffer> {
  const zstd = await library();
  const bounded = withContentSize(frame, size);
  let bytes: Uint8Array | null;
  try {
    bytes = zstd.decompress(bounded, size);
  } catch (error) {
    throw damaged(`The zstd frame does not decompress to ${size} bytes.`, error);
  }
  if (bytes?.length !== size) throw damaged(`The zstd frame does not decompress to ${size} bytes.`);
  return asBuffer(bytes);
}

function library(): Promise<Library> {
  if (!loading) {
    const native = process.env.CHUNKJET_ZSTD === 'wasm' ? undefined : (builtIn() ?? addon());
    loading = native ? Promise.resolve(native) : webAssembly();
  }
  return loading;
}

/** Node 22.15 and later. */
function builtIn(): Library | undefined {
  type Call = (bytes: Buffer, options: { chunkSize: number }) => Buffer;
  const { zstdCompressSync, zstdDecompressSync } = zlib as { zstdCompressSync?: Call; zstdDecompressSync?: Call };
  if (!zstdCompressSync || !zstdDecompressSync) return undefined;
  // Its default level is ours. One output chunk spares it a concatenation.
  return {
    compress: (bytes) => zstdCompressSync(bytes, { chunkSize: bytes.length + 1024 }),
    decompress: (frame, size) => zstdDecompressSync(frame, { chunkSize: size + 64 }),
  };
}

function addon(): Library | undefined {
  interface Addon {
    Encoder: new (level: number) => { encodeSync(bytes: Buffer): Buffer };
    Decoder: new () => { decodeSync(frame: Buffer): Buffer };
  }
  try {
    const { Encoder, Decoder } = require('@toondepauw/node-zstd') as Addon;
    const encoder = new Encoder(LEVEL);
    const decoder = new Decoder();
    return {
      compress: (bytes) => encoder.encodeSync(bytes),
      decompress: (frame) => decoder.decodeSync(frame),
    };
  } catch {
    // It is optional, and not built for every platform.
    return undefined;
  }
}

async function webAssembly(): Promise<Library> {
  interface Simple {
    compress(bytes: Buffer, level: number): Uint8Array | null;
    decompress(frame: Buffer): Uint8Array | null;
  }
  const { ZstdCodec } = require('zstd-codec') as {
    ZstdCodec: { run(ready: (zstd: { Simple: new () => Simple }) => void): void };
  };
  const simple = await new Promise<Simple>((resolve) => ZstdCodec.run((zstd) => resolve(new zstd.Simple())));
  return { compress: (bytes) => simple.compress(bytes, LEVEL), decompress: (frame) => simple.decompress(frame) };
}
