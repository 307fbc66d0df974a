import { breathe, deferFailure } from '../base/async.js';
import { asBuffer, KiB } from '../base/bytes.js';
import { chunksIn } from '../pool/packer.js';
import type { WriteSession } from '../pool/write-session.js';
import { bufferOf } from './paths.js';
import type { Found } from './scan.js';
import { type ChunkedFiles, chunkFiles, UNCHANGING } from './small-files-task.js';

/** Given a file's root, or nothing if the file has to be read in the ordinary way. */
type OnStored = (root: Buffer | undefined) => void;

const FILES_PER_BATCH = 256;
/** Opening a file takes about as long as hashing this much. */
const WORK_PER_FILE = 16 * KiB;
const BATCHES_PER_THREAD = 3;
const SPARE_BATCHES = 3;

/** Has threads read and chunk small files, many at a time, and hands their chunks to the session in order. */
export class SmallFiles {
  readonly #session: WriteSession;
  readonly #inFlight: Promise<void>[] = [];
  #files: { found: Found; onStored: OnStored }[] = [];
  #bytes = 0;
  #handedOver: Promise<unknown> = Promise.resolve();

  constructor(session: WriteSession) {
    this.#session = session;
  }

  /** Whether `ready` has anything to wait for. */
  get isBusy(): boolean {
    return this.#inFlight.length > BATCHES_PER_THREAD * this.#session.pool.workers.limit + SPARE_BATCHES;
  }

  add(found: Found, onStored: OnStored): void {
    const size = Number(found.stats.size);
    if (this.#bytes + size > this.#session.pool.blocks.size || this.#files.length === FILES_PER_BATCH) this.#send();
    this.#files.push({ found, onStored });
    this.#bytes += size;
  }

  async ready(): Promise<void> {
    while (this.isBusy) await this.#inFlight.shift();
  }

  /** Waits until every file has had its answer. */
  async settle(): Promise<void> {
    if (this.#files.length > 0) this.#send();
    await Promise.all(this.#inFlight.splice(0));
  }

  #send(): void {
    const { blocks, workers, geometry } = this.#session.pool;
    const files = this.#files;
    const work = this.#bytes + files.length * WORK_PER_FILE;
    [this.#files, this.#bytes] = [[], 0];
    const paths = files.map(({ found }) => found.path);
    const scanned = new BigInt64Array(files.length * UNCHANGING.length);
    let at = 0;
    for (const { found } of files) for (const field of UNCHANGING) scanned[at++] = found.stats[field];
    const block = blocks.take();
    const chunked = deferFailure(workers.run(chunkFiles, block, { paths, scanned, geometry }, work));
    const handedOver = this.#handedOver.then(async () => {
      const result = await chunked;
      await breathe();
      return { stored: this.#handOver(block, result, files) };
    });
    this.#handedOver = handedOver;
    this.#inFlight.push(deferFailure(handedOver.then(({ stored }) => stored).then(() => blocks.give(block))));
  }

  #handOver(block: Buffer, chunked: ChunkedFiles, files: { onStored: OnStored }[]): Promise<void> {
    const stored = this.#session.add('data', chunksIn(block, chunked.lengths, chunked.fingerprints));
    for (const node of chunked.nodes) {
      this.#session.addNode({ ...node, fingerprint: asBuffer(node.fingerprint), bytes: asBuffer(node.bytes) });
    }
    chunked.roots.forEach((root, index) => {
      files[index]?.onStored(root === undefined ? undefined : bufferOf(root));
    });
    return stored;
  }
}
