import { createHash } from 'node:crypto';
import { open } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';
import { connect } from 'nats';
import { digestOf, expectSame } from '../harness/digests.js';
import { job } from '../harness/job.js';
import { internal } from '../harness/library.js';
import { randomBytes } from '../harness/random.js';
import { repeat, timed } from '../harness/timing.js';
import { KiB } from '../harness/units.js';

const FRAME_BYTES = 512 * KiB;
const FRAMES = 256;
const PASSES = 4;
const MESSAGE_BYTES = 512 * KiB;
const MESSAGES_AT_ONCE = 16;

/** Frames from all over a file, since the parts of a tar differ in how well they compress. */
async function sampleFrames(path: string): Promise<Buffer[]> {
  const file = await open(path);
  const { size } = await file.stat();
  const step = Math.max(FRAME_BYTES, Math.floor(size / FRAMES));
  const frames: Buffer[] = [];
  for (let at = 0; at + FRAME_BYTES <= size; at += step) {
    frames.push((await file.read(Buffer.alloc(FRAME_BYTES), 0, FRAME_BYTES, at)).buffer);
  }
  await file.close();
  return frames;
}

/** Results are dropped and can be freed, as in a put or a get. Keeping them would measure the cost of new memory. */
async function rateOf(frames: Buffer[], work: (frame: Buffer) => unknown): Promise<number> {
  const { seconds } = await timed(async () => {
    for (let pass = 0; pass < PASSES; pass++) {
      for (const frame of frames) {
        await work(frame);
        await setImmediate();
      }
    }
  });
  return (PASSES * frames.length * FRAME_BYTES) / seconds;
}

/** Bytes a second on one core, with the zstd that Chunkjet would choose. */
export const primitives = job(import.meta.url, 'primitives', async (path: string) => {
  const { compress, decompress } = await internal<typeof import('../../dist/pool/zstd.js')>('pool/zstd.js');
  const frames = await sampleFrames(path);
  const packed = await Promise.all(frames.map(compress));
  const unpacked = await Promise.all(packed.map((frame) => decompress(frame, FRAME_BYTES)));
  expectSame('The digest of the frames', await digestOf(unpacked), await digestOf(frames));
  return {
    hash: await rateOf(frames, (frame) => createHash('sha256').update(frame).digest()),
    compress: await rateOf(frames, compress),
    decompress: await rateOf(packed, (frame) => decompress(frame, FRAME_BYTES)),
  };
});

/** Bytes a second of pipelined publishes and direct gets, from and to memory, with no hashing. */
export const bareRequests = job(
  import.meta.url,
  'bareRequests',
  async ({ url, size }: { url: string; size: number }) => {
    const connection = await connect({ servers: url });
    await (await connection.jetstreamManager()).streams.add({ name: 'BARE', subjects: ['bare'], allow_direct: true });
    const all = randomBytes('bare', size);
    const count = size / MESSAGE_BYTES;
    const options = { timeout: 60_000 };
    const put = await timed(() =>
      repeat(count, MESSAGES_AT_ONCE, (index) =>
        connection.request('bare', all.subarray(index * MESSAGE_BYTES, (index + 1) * MESSAGE_BYTES), options),
      ),
    );
    const read: Uint8Array[] = [];
    const get = await timed(() =>
      repeat(count, MESSAGES_AT_ONCE, async (index) => {
        read[index] = (await connection.request('$JS.API.DIRECT.GET.BARE', `{"seq":${index + 1}}`, options)).data;
      }),
    );
    await connection.close();
    expectSame('The digest of the messages', await digestOf(read), await digestOf([all]));
    return { put: size / put.seconds, get: size / get.seconds };
  },
);
