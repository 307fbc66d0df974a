import { breathe, deferFailure } from '../base/async.js';
import { asBuffer, KiB } from '../base/bytes.js';
import { chunksIn } from '../pool/packer.js';
import type { WriteSession } from '../pool/write-session.js';
import { bufferOf } from './paths.js';
import type { Found } from './scan.js';
import { AS_BEFORE, type ChunkedFiles, chunkFiles, UNCHANGING } from './small-files-task.js';

/** Given a file's root, or nothing if the file has to be read in the ordinary way. */
type OnStored = (root: Buffer | undefined) => void;

interface SmallFile {
  found: Found;
  earlierRoot: Buffer | undefined;
  onStored: OnStored;
}

const FILES_PER_BATCH = 256;
/** Opening a file takes about as long as hashing this much. */
const WORK_PER_FILE = 16 * KiB;
const BATCHES_PER_THREAD = 3;
const SPARE_BATCHES = 3;

/** Has threads read and chunk small files, many at a time, and hands their chunks to the session in order. */
export class SmallFiles {
  readonly #session: WriteSession;
  readonly #inFlight: Promise<void>[] = [];
  #files: SmallFile[] = [];
  #bytes = 0;
  #handedOver: Promise<unknown> = Promise.resolve();

  constructor(session: WriteSession) {
    this.#session = session;
  }

  /** Whether `ready` has anything to wait for. */
  get isBusy(): boolean {
    return this.#inFlight.length > BATCHES_PER_THREAD * this.#session.pool.workers.limit + SPARE_BATCHES;
  }

  /** If the file still has the content of `earlierRoot`, `onStored` is given that very buffer, and nothing is stored. */
  add(found: Found, earlierRoot: Buffer | undefined, onStored: OnStored): void {
    const size = Number(found.stats.size);
    if (this.#bytes + size > this.#session.pool.blocks.size || this.#files.length === FILES_PER_BATCH) this.#send();
    this.#files.push({ found, earlierRoot, onStored });
    this.#bytes += size;
  }

  async ready(): Promise<void> {
    while (this.isBusy) await this.#inFlight.shift();
  }

  /** Has the files read now that would otherwise wait for a full batch. */
  flush(): void {
    if (this.#files.length > 0) this.#send();
  }

  /** Waits until every file has had its answer. */
  async settle(): Promise<void> {
    this.flush();
    await Promise.all(this.#inFlight.splice(0));
  }

  #send(): void {
    const { blocks, workers, geometry } = this.#session.pool;
    const files = this.#files;
    const work = this.#bytes + files.length * WORK_PER_FILE;
    [this.#files, this.#bytes] = [[], 0];
    const paths = files.map(({ found }) => found.path);
    const earlierRoots = files.map(({ earlierRoot }) => earlierRoot?.toString('latin1'));
    const scanned = new BigInt64Array(files.length * UNCHANGING.length);
    let at = 0;
    for (const { found } of files) for (const field of UNCHANGING) scanned[at++] = found.stats[field];
    const block = blocks.take();
    const chunked = deferFailure(workers.run(chunkFiles, block, { paths, scanned, earlierRoots, geometry }, work));
    const handedOver = this.#handedOver.then(async () => {
      const result = await chunked;
      await breathe();
      return { stored: this.#handOver(block, result, files) };
    });
    this.#handedOver = handedOver;
    this.#inFlight.push(deferFailure(handedOver.then(({ stored }) => stored).then(() => blocks.give(block))));
  }

  #handOver(block: Buffer, chunked: ChunkedFiles, files: SmallFile[]): Promise<void> {
    const stored = this.#session.add('data', chunksIn(block, chunked.lengths, chunked.fingerprints));
    for (const node of chunked.nodes) {
      this.#session.addNode({ ...node, fingerprint: asBuffer(node.fingerprint), bytes: asBuffer(node.bytes) });
    }
    files.forEach(({ earlierRoot, onStored }, index) => {
      const root = chunked.roots[index];
      onStored(root === AS_BEFORE ? earlierRoot : root === undefined ? undefined : bufferOf(root));
    });
    return stored;
  }
}
