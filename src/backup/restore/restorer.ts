import { closeSync, linkSync, openSync, readlinkSync, symlinkSync } from 'node:fs';
import { breathe } from '../../base/async.js';
import { readContentReusing } from '../../manifest/read-reusing.js';
import { type Gathered, gatheredLength } from '../../pool/gather.js';
import type { Pool } from '../../pool/pool.js';
import type { Entry } from '../entry.js';
import { READ_FLAGS } from '../local-file.js';
import { type Bytes, systemPath } from '../paths.js';
import { type FileProblem, isSystemError, problemOf } from '../problem.js';
import { isSameFile } from '../source.js';
import { Directories, type Target } from './directories.js';
import type { MetadataSetter } from './metadata.js';
import { OutputFile } from './output-file.js';
import { complete, place, tryLstat } from './place.js';
import type { LinkedFile, Planned, Step } from './plan.js';
import { WholeFiles } from './whole-files.js';

export interface Observer {
  problems: FileProblem[];
  /** Told how far the current file has come. It may throw to stop the restore. */
  wrote(position: number): void;
  done(entry: Entry, wasRight: boolean): void;
}

/** Carries out a plan in its order, except that threads make small files a little later. An entry that fails is noted, and the rest go on. */
export class Restorer {
  readonly #pool: Pool;
  readonly #metadata: MetadataSetter;
  readonly #observer: Observer;
  readonly #directories: Directories;
  readonly #wholeFiles: WholeFiles;
  /** The file that is being written. Without one, pieces belong to a file that has failed. */
  #open: { step: Step; path: Bytes; file: OutputFile; position: number } | undefined;

  constructor(pool: Pool, target: Target, metadata: MetadataSetter, observer: Observer) {
    this.#pool = pool;
    this.#metadata = metadata;
    this.#observer = observer;
    this.#wholeFiles = new WholeFiles(pool.workers, observer);
    this.#directories = new Directories(target, metadata, observer.problems, (action) =>
      this.#wholeFiles.afterwards(action),
    );
  }

  async run(batches: AsyncIterable<Gathered<Planned>>): Promise<void> {
    try {
      for await (const batch of batches) {
        await this.#carryOut(batch);
        this.#wholeFiles.afterwards(batch.release);
        await this.#wholeFiles.send(batch.bytes);
      }
      this.#finishFile();
      await this.#wholeFiles.drain();
    } finally {
      this.#directories.leaveAll();
      try {
        this.#discardFile();
      } finally {
        await this.#wholeFiles.close();
      }
    }
  }

  async #carryOut(batch: Gathered<Planned>): Promise<void> {
    const { items, bytes, errors } = batch;
    let end = 0;
    for (let index = 0; index < items.length; index++) {
      const item = items[index] as Planned;
      const at = end;
      end += gatheredLength(item);
      if ('action' in item) this.#finishFile();
      const entry = 'action' in item ? item.entry : this.#open?.step.entry;
      if (!entry) continue;
      try {
        if ('failure' in item) throw item.failure;
        if (errors.has(item)) throw errors.get(item);
        if (!('action' in item)) this.#append(end > at ? bytes.subarray(at, end) : item.length);
        else if (liesWhole(batch, index)) this.#wholeFiles.add(entry, this.#directories.moveTo(entry.key), at);
        else await this.#begin(item, bytes);
      } catch (failure) {
        this.#discardFile();
        this.#observer.problems.push(problemOf(entry.key, 'restore', failure));
      }
    }
  }

  async #begin(step: Step, block: Buffer): Promise<void> {
    const { entry, action, linked } = step;
    await breathe();
    if (entry.type === 'directory') {
      this.#directories.enter(entry);
      return this.#observer.done(entry, false);
    }
    const path = this.#directories.moveTo(entry.key);
    if (entry.target !== undefined && tryLstat(path)?.isSymbolicLink() === false) {
      // Where names ignore case, this may be a directory of the backup, whose files must not go through the link.
      await this.#wholeFiles.send(block);
      await this.#wholeFiles.drain();
    }
    if (entry.target !== undefined) return this.#observer.done(entry, this.#symlink(path, entry, entry.target));
    if (action === 'adjust') this.#adjust(path, entry);
    if (action === 'keep' || action === 'adjust') return this.#fileDone(step, path, action === 'keep');
    const outcome = action === 'link' ? hardLink(path, linked) : undefined;
    if (outcome) return this.#observer.done(entry, outcome === 'was linked');
    const old = action !== 'make' && tryLstat(path)?.isFile() ? systemPath(path) : undefined;
    this.#open = { step, path, file: new OutputFile(path), position: 0 };
    if (action === 'make') return;
    for await (const pieces of readContentReusing(this.#pool, entry.root, 0, entry.size, old)) {
      for (const piece of pieces) this.#append(piece);
      await breathe();
    }
  }

  /** Takes bytes, or a number of zeros. */
  #append(piece: Buffer | number): void {
    if (!this.#open) return;
    if (typeof piece === 'number') this.#open.file.skip(piece);
    else this.#open.file.write(piece);
    this.#open.position += typeof piece === 'number' ? piece : piece.length;
    this.#observer.wrote(this.#open.position);
  }

  #finishFile(): void {
    if (!this.#open) return;
    const { step, path, file } = this.#open;
    this.#open = undefined;
    try {
      file.finish(step.entry.size, (fd) => this.#setMetadata(fd, step.entry));
      this.#fileDone(step, path, false);
    } catch (error) {
      this.#observer.problems.push(problemOf(step.entry.key, 'restore', error));
    }
  }

  #discardFile(): void {
    const file = this.#open?.file;
    this.#open = undefined;
    file?.discard();
  }

  #fileDone({ entry, linked }: Step, path: Bytes, wasRight: boolean): void {
    if (linked) linked.first = { path, stats: tryLstat(path) };
    this.#observer.done(entry, wasRight);
  }

  #adjust(path: Bytes, entry: Entry): void {
    const fd = openSync(systemPath(path), READ_FLAGS);
    try {
      this.#setMetadata(fd, entry);
    } finally {
      closeSync(fd);
    }
  }

  /** Says whether it was right already. */
  #symlink(path: Bytes, entry: Entry, target: Bytes): boolean {
    const stats = tryLstat(path);
    const isThere = stats?.isSymbolicLink() && readlinkSync(systemPath(path), 'latin1') === target;
    if (stats && isThere && this.#metadata.isRight(entry, stats)) return true;
    const placed = place(path, (at) => symlinkSync(systemPath(target), at));
    complete(placed, () => this.#setMetadata(placed.at, entry));
    return false;
  }

  #setMetadata(file: number | string | Buffer, entry: Entry): void {
    this.#metadata.tryApply(file, entry, this.#observer.problems);
  }
}

/** Whether the step is to make a file with one name, whose sound bytes are all in this batch. */
function liesWhole({ items, errors }: Gathered<Planned>, index: number): boolean {
  const { action, entry, linked } = items[index] as Step;
  if (action !== 'make' || entry.type !== 'file' || linked) return false;
  let size = 0;
  for (let next = index + 1; next < items.length; next++) {
    const item = items[next] as Planned;
    if ('action' in item) return size === entry.size;
    if (gatheredLength(item) === 0 || errors.has(item)) return false;
    size += gatheredLength(item);
  }
  return false;
}

/** Gives nothing if there is no file to link to, or links cannot be made here. The name then gets a copy. */
function hardLink(path: Bytes, linked: LinkedFile | undefined): 'linked' | 'was linked' | undefined {
  const { path: source, stats } = linked?.first ?? {};
  if (source === undefined || !stats) return undefined;
  if (isSameFile(stats, tryLstat(path))) return 'was linked';
  if (!isSameFile(stats, tryLstat(source))) return undefined;
  try {
    complete(place(path, (at) => linkSync(systemPath(source), at)));
    return 'linked';
  } catch (error) {
    if (isSystemError(error)) return undefined;
    throw error;
  }
}
