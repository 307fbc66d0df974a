import { createHash, type Hash } from 'node:crypto';
import { ZEROS } from '../../base/zeros.js';
import { fingerprintsOf } from './chunk-tasks.js';
import type { Task } from './task.js';

/** A stretch of content. Its chunks and inline bytes lie one after another in a block, and its zeros nowhere. */
export interface Pieces {
  lengths: number[];
  kinds: number[];
  /** The digest of the whole content, begun on the same thread, that they are to be added to. */
  digest?: number | undefined;
}

export const PIECE = { chunk: 0, inline: 1, zeros: 2 } as const;

const module = 'pool/workers/piece-tasks.js';
const digests = new Map<number, Hash>();
let lastDigest = 0;

/** Returns the fingerprints of the chunks. */
export const hashPieces: Task<Pieces, Uint8Array> = {
  module,
  name: 'hashPieces',
  run(block, pieces) {
    const [starts, lengths]: [number[], number[]] = [[], []];
    let at = 0;
    pieces.lengths.forEach((length, index) => {
      if (pieces.kinds[index] === PIECE.chunk) {
        starts.push(at);
        lengths.push(length);
      }
      if (pieces.kinds[index] !== PIECE.zeros) at += length;
    });
    if (pieces.digest !== undefined) extend(digests.get(pieces.digest) as Hash, block, pieces);
    return fingerprintsOf(block, lengths, starts);
  },
};

export const beginDigest: Task<undefined, number> = {
  module,
  name: 'beginDigest',
  run() {
    digests.set(++lastDigest, createHash('sha256'));
    return lastDigest;
  },
};

export const endDigest: Task<number, Uint8Array> = {
  module,
  name: 'endDigest',
  run(_, digest) {
    const hash = digests.get(digest) as Hash;
    digests.delete(digest);
    return hash.digest();
  },
};

function extend(hash: Hash, block: Buffer, { lengths, kinds }: Pieces): void {
  let [from, to] = [0, 0];
  lengths.forEach((length, index) => {
    if (kinds[index] !== PIECE.zeros) {
      to += length;
      return;
    }
    hash.update(block.subarray(from, to));
    from = to;
    for (let rest = length; rest > 0; rest -= ZEROS.length) hash.update(ZEROS.subarray(0, rest));
  });
  hash.update(block.subarray(from, to));
}
