import { asBuffer, EMPTY } from '../../base/bytes.js';
import { beginDigest, endDigest, hashPieces, type Pieces } from './piece-tasks.js';
import type { Lane, Workers } from './workers.js';

/** The SHA-256 of a whole content, kept by one thread, which computes it along with the fingerprints. */
export class ThreadDigest {
  readonly #lane: Lane;
  readonly #id: number;

  /** `undefined` if no thread can take it on. */
  static async begin(workers: Workers): Promise<ThreadDigest | undefined> {
    const lane = workers.openLane();
    try {
      return lane && new ThreadDigest(lane, await lane.run(beginDigest, EMPTY, undefined));
    } catch {
      lane?.close();
      return undefined;
    }
  }

  private constructor(lane: Lane, id: number) {
    this.#lane = lane;
    this.#id = id;
  }

  /** Takes the next stretch of the content, and returns the fingerprints of its chunks. */
  add(block: Buffer, pieces: Pieces): Promise<Uint8Array> {
    return this.#lane.run(hashPieces, block, { ...pieces, digest: this.#id });
  }

  /** Call this once, even after a failure. */
  async end(): Promise<Buffer> {
    try {
      return asBuffer(await this.#lane.run(endDigest, EMPTY, this.#id));
    } finally {
      this.#lane.close();
    }
  }
}
