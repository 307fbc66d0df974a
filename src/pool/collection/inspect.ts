import { forEachLimited } from '../../base/async.js';
import { hasCode } from '../../base/errors.js';
import { decodeFrame } from '../frames.js';
import { checkPackHeader, frameLength, PACK_HEADER, readFrame } from '../pack.js';
import { entriesOfPack, type PackedFrame, type UploadedPack } from '../packer.js';
import type { Pool } from '../pool.js';

export interface Inspection extends UploadedPack {
  /** Whether it is whole frames to its end, each with exactly the chunks that it lists. */
  sound: boolean;
  /** As far as the frames could be followed. */
  frames: PackedFrame[];
}

/** Reads a pack and checks every chunk in it. `undefined` if it is not there. */
export async function inspectPack(pool: Pool, id: string): Promise<Inspection | undefined> {
  const first = await inspectOnce(pool, id);
  // Bytes can also go wrong on their way here, and a pack that is called damaged will be deleted.
  return first && !first.sound ? inspectOnce(pool, id) : first;
}

async function inspectOnce(pool: Pool, id: string): Promise<Inspection | undefined> {
  const pack = await pool.backend.blobs.get({ kind: 'pack', id, part: 0 });
  if (!pack) return undefined;
  const frames: PackedFrame[] = [];
  let sound = pack.length > PACK_HEADER.length;
  const check = async (work: () => void | Promise<void>): Promise<void> => {
    try {
      await work();
    } catch (error) {
      if (!hasCode(error, 'DAMAGED')) throw error;
      sound = false;
    }
  };
  await check(() => checkPackHeader(pack));
  await check(() => {
    for (let at = PACK_HEADER.length; at < pack.length; ) {
      const frame = readFrame(pack.subarray(at));
      frames.push({ chunks: frame.chunks, frameOffset: at, frameLength: frameLength(frame) });
      at += frameLength(frame);
    }
  });
  await forEachLimited(frames, 2, ({ frameOffset }) =>
    check(async () => {
      if (!(await decodeFrame(pool.workers, readFrame(pack.subarray(frameOffset)))).intact) sound = false;
    }),
  );
  return { id, bytes: pack.length, sound, frames, entries: entriesOfPack(id, frames) };
}
