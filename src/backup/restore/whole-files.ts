import { deferFailure, noop } from '../../base/async.js';
import { KiB } from '../../base/bytes.js';
import type { Workers } from '../../pool/workers/workers.js';
import type { Entry } from '../entry.js';
import type { Bytes } from '../paths.js';
import type { Observer } from './restorer.js';
import { type WholeFile, type WrittenFiles, writeFiles } from './whole-files-task.js';

interface Batch {
  entries: Entry[];
  files: WholeFile[];
  afterwards: (() => void)[];
  written?: Promise<WrittenFiles>;
}

/** Making a file takes about as long as hashing this much. */
const WORK_PER_FILE = 32 * KiB;
const BATCHES_PER_THREAD = 3;

/** Has threads make the files that lie whole in one block, since making files is most of the work of a restore. */
export class WholeFiles {
  readonly #workers: Workers;
  readonly #observer: Observer;
  /** Those that have been sent, oldest first. */
  readonly #sent: Batch[] = [];
  #open: Batch = { entries: [], files: [], afterwards: [] };

  constructor(workers: Workers, observer: Observer) {
    this.#workers = workers;
    this.#observer = observer;
  }

  /** `at` is an offset in the block that is sent next. */
  add(entry: Entry, path: Bytes, at: number): void {
    const { key, type, mode, uid, gid, mtime, size } = entry;
    this.#open.entries.push(entry);
    this.#open.files.push({ key, type, mode, uid, gid, mtime, size, path, at });
  }

  /** Runs `action` once the files added so far have been written or given up. */
  afterwards(action: () => void): void {
    this.#open.afterwards.push(action);
  }

  /** Sends the files that have been added, and waits while too many are on their way. */
  async send(block: Buffer): Promise<void> {
    const batch = this.#close();
    const work = batch.files.reduce((sum, file) => sum + file.size + WORK_PER_FILE, 0);
    batch.written = deferFailure(this.#workers.run(writeFiles, block, batch.files, work));
    await this.#receive(BATCHES_PER_THREAD * this.#workers.limit);
  }

  /** Waits for all that have been sent. */
  drain(): Promise<void> {
    return this.#receive(0);
  }

  /** Gives up the files that have not been sent. When it resolves, nothing is being written and every action has run. */
  async close(): Promise<void> {
    this.#close();
    for (const { written, afterwards } of this.#sent.splice(0)) {
      await written?.catch(noop);
      for (const action of afterwards) action();
    }
  }

  #close(): Batch {
    const batch = this.#open;
    this.#open = { entries: [], files: [], afterwards: [] };
    this.#sent.push(batch);
    return batch;
  }

  async #receive(leave: number): Promise<void> {
    while (this.#sent.length > leave) {
      const { entries, afterwards, written: writing } = this.#sent[0] as Batch;
      const { written, problems } = (await writing) as WrittenFiles;
      this.#sent.shift();
      this.#observer.problems.push(...problems);
      for (const action of afterwards) action();
      entries.forEach((entry, index) => {
        if (written[index]) this.#observer.done(entry, false);
      });
    }
  }
}
