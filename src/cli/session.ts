import { abortable, noop } from '../base/async.js';
import type { Bucket, JetStreamOptions, Store, TransferOptions } from '../index.js';
import { declaresSyncAlways, expandHome, type GlobalFlags, natsOptions, storeLocation } from './global-flags.js';
import { ProgressLine } from './progress.js';
import { stdout } from './stdout.js';
import { printable, toJson } from './text.js';

/** One line or several. Control characters in them are shown as escapes, so users' text needs no care. */
export type Lines = string | string[];

/** What one run of a command works with: its stores, its output and its signal. */
export class Session {
  /** Fires on Ctrl-C. */
  readonly signal: AbortSignal;
  readonly json: boolean;
  readonly progress: ProgressLine;
  readonly #flags: GlobalFlags;
  readonly #opened: Store[] = [];
  readonly #announced = new Set<Store>();
  #store: Promise<Store> | undefined;

  constructor(flags: GlobalFlags, signal: AbortSignal) {
    this.#flags = flags;
    this.signal = signal;
    this.json = flags.json === true;
    this.progress = new ProgressLine(!flags.quiet);
  }

  /** The store that the flags or the environment name. It is closed when the command ends. */
  store(layout?: JetStreamOptions): Promise<Store> {
    this.#store ??= this.openStore(storeLocation(this.#flags), layout);
    return this.#store;
  }

  /** Another store, reached with the same credentials. */
  async openStore(location: string, layout: JetStreamOptions = {}): Promise<Store> {
    const { openStore } = await import('../index.js');
    const opening = openStore(expandHome(location), {
      nats: /^\s*(nats|tls):/i.test(location) ? natsOptions(this.#flags) : undefined,
      jetstream: { syncAlways: declaresSyncAlways(this.#flags), ...layout },
      workers: this.#flags.workers,
      onWarning: ({ message }) => this.warn(message),
    });
    const store = await abortable(opening, this.signal);
    this.#opened.push(store);
    return store;
  }

  /** Opens a bucket. With `create` a missing one is made, and the user is told. */
  async bucket(name: string, { create = false }: { create?: boolean } = {}): Promise<Bucket> {
    const bucket = await abortable((await this.store()).bucket(name, { create }), this.signal);
    this.#announceStores();
    if (bucket.isNew) this.note(`Created the bucket ${name}.`);
    return bucket;
  }

  /** The options of a long call: Ctrl-C stops it, and a terminal shows its progress. */
  transfer(label: string): TransferOptions {
    return { signal: this.signal, onProgress: this.progress.transfer(label) };
  }

  /** Prints a result: `value` with --json, and otherwise `lines`. */
  print(value: unknown, lines: Lines | (() => Lines)): Promise<void> {
    return abortable(this.#write(value, lines), this.signal);
  }

  /** For callbacks that cannot wait. A failure shows at the next `print`. */
  printInPassing(value: unknown, lines: Lines): void {
    this.#write(value, lines).catch(noop);
  }

  /** Prints each item at the reader's pace, until the reader leaves. Returns how many there were. */
  async list<T>(items: Iterable<T> | AsyncIterable<T>, format: (item: T) => Lines): Promise<number> {
    let count = 0;
    for await (const item of items) {
      await this.print(item, () => format(item));
      count++;
      if (stdout.closed) break;
    }
    return count;
  }

  /** Tells the user something that is no result, unless --quiet is given. */
  note(message: string): void {
    if (!this.#flags.quiet) this.#tell('note', message, message);
  }

  warn(message: string): void {
    this.#tell('warning', message, `chunkjet: warning: ${message}`);
  }

  /** Sets the code that the process exits with once the command has returned. */
  exitWith(code: number): void {
    process.exitCode = code;
  }

  async close(): Promise<void> {
    this.#announceStores();
    this.progress.clear();
    // What was acknowledged is durable, so a failure to close changes no result.
    await Promise.all(this.#opened.map((store) => store.close().catch(noop)));
  }

  #write(value: unknown, lines: Lines | (() => Lines)): Promise<void> {
    this.#announceStores();
    this.progress.clear();
    const text = this.json ? [toJson(value)] : [typeof lines === 'function' ? lines() : lines].flat().map(printable);
    return stdout.write(text.map((line) => `${line}\n`).join(''));
  }

  #announceStores(): void {
    for (const store of this.#opened) {
      if (!store.isNew || this.#announced.has(store)) continue;
      this.#announced.add(store);
      this.note(`Created a store at ${store.location}.`);
    }
  }

  #tell(kind: string, message: string, line: string): void {
    this.progress.clear();
    process.stderr.write(`${this.json ? toJson({ [kind]: { message } }) : printable(line)}\n`);
  }
}
