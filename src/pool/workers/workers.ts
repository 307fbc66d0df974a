import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { breathe, type Deferred, deferred } from '../../base/async.js';
import { KiB, MiB } from '../../base/bytes.js';
import { ChunkjetError, damaged } from '../../base/errors.js';
import type { Task, TaskReply, TaskRequest } from './task.js';

interface Thread {
  worker: Worker;
  ready: boolean;
  waiting: Deferred<unknown>[];
  lanes: number;
}

/** Runs tasks in order on one thread, so that they can keep state there. The thread lasts until it is closed. */
export interface Lane {
  run<Detail, Result>(task: Task<Detail, Result>, bytes: Buffer, detail: Detail): Promise<Result>;
  close(): void;
}

// The same file whether this module runs from src or from dist.
const THREAD_FILE = new URL('../../../dist/pool/workers/thread.js', import.meta.url);
/** Beyond this many, the thread that reads and chunks cannot keep them busy. */
const MAX_DEFAULT_THREADS = 6;
const WORTH_A_MESSAGE_BYTES = 32 * KiB;
const WORTH_THREADS_BYTES = 4 * MiB;
const IDLE_MS = 5000;
const FEW_THREADS = 2;

/** Runs tasks on the calling thread until there is enough work to pay for more. Idle threads keep no process alive. */
export class Workers {
  readonly limit: number;
  #threads: Thread[] = [];
  #recentBytes = 0;
  #unusable = false;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(limit: number = Math.min(availableParallelism(), MAX_DEFAULT_THREADS)) {
    this.limit = limit;
  }

  get running(): number {
    return this.#threads.length;
  }

  /**
   * `bytes` in shared memory is used in place, and must be left alone until the task settles; other memory is only read.
   * `work` is the task's cost, as a number of bytes hashed.
   */
  async run<Detail, Result>(
    task: Task<Detail, Result>,
    bytes: Buffer,
    detail: Detail,
    work: number = bytes.length,
  ): Promise<Result> {
    // With few cores, copying bytes to a thread only to have them hashed costs more than it gains.
    const staysHere =
      work < WORTH_A_MESSAGE_BYTES || (this.limit <= FEW_THREADS && work === bytes.length && !isShared(bytes));
    const thread = staysHere ? undefined : this.#pickThread(work);
    if (thread) return send(thread, task, bytes, detail);
    await breathe();
    return task.run(bytes, detail);
  }

  /** `undefined` unless another thread would be left for other tasks. */
  openLane(): Lane | undefined {
    if (this.limit < 2) return undefined;
    this.#noteWork(WORTH_THREADS_BYTES);
    const [thread] = this.#threads.toSorted((a, b) => a.lanes - b.lanes);
    if (!thread) return undefined;
    thread.lanes++;
    return {
      run: (task, bytes, detail) => {
        this.#noteWork(bytes.length);
        return this.#threads.includes(thread) ? send(thread, task, bytes, detail) : Promise.reject(stoppedError());
      },
      close: () => void thread.lanes--,
    };
  }

  async close(): Promise<void> {
    clearTimeout(this.#idleTimer);
    this.#idleTimer = undefined;
    this.#recentBytes = 0;
    await Promise.all(this.#threads.splice(0).map((thread) => thread.worker.terminate()));
  }

  #noteWork(work: number): void {
    this.#idleTimer ??= setTimeout(() => this.#closeIfIdle(), IDLE_MS).unref();
    this.#idleTimer.refresh();
    this.#recentBytes += work;
    // One for each task, since starting a thread holds the event loop.
    if (this.#recentBytes >= WORTH_THREADS_BYTES && !this.#unusable && this.#threads.length < this.limit) this.#start();
  }

  #pickThread(work: number): Thread | undefined {
    this.#noteWork(work);
    let best: Thread | undefined;
    for (const thread of this.#threads) {
      if (thread.ready && (!best || thread.waiting.length < best.waiting.length)) best = thread;
    }
    return best;
  }

  #closeIfIdle(): void {
    if (this.#threads.some((thread) => thread.waiting.length + thread.lanes > 0)) this.#idleTimer?.refresh();
    else void this.close();
  }

  #start(): void {
    let worker: Worker;
    try {
      // A small young generation makes a thread free its dead buffers often.
      worker = new Worker(THREAD_FILE, { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 1 } });
    } catch {
      this.#unusable = true;
      return;
    }
    const thread: Thread = { worker, ready: false, waiting: [], lanes: 0 };
    const stopped = (cause: unknown): void => {
      // Where threads cannot start, as in a bundle, the work stays on the calling thread.
      if (!thread.ready && this.#threads.includes(thread)) this.#unusable = true;
      this.#threads = this.#threads.filter((other) => other !== thread);
      for (const waiting of thread.waiting.splice(0)) waiting.reject(stoppedError(cause));
    };
    worker.on('message', (reply: TaskReply) => receive(thread, reply));
    worker.on('error', stopped).on('exit', stopped).unref();
    this.#threads.push(thread);
  }
}

function stoppedError(cause?: unknown): ChunkjetError {
  return new ChunkjetError('IO', 'A worker thread stopped before it had finished. Try again.', { cause });
}

function isShared(bytes: Uint8Array): boolean {
  return bytes.buffer instanceof SharedArrayBuffer;
}

function send<Detail, Result>(
  thread: Thread,
  { module, name }: Task<Detail, Result>,
  bytes: Buffer,
  detail: Detail,
): Promise<Result> {
  const reply = deferred<unknown>();
  if (thread.waiting.push(reply) === 1) thread.worker.ref();
  // Posting a view would copy all of the memory around it.
  const copy = isShared(bytes) ? undefined : new Uint8Array(bytes);
  thread.worker.postMessage(
    { module, name, bytes: copy ?? bytes, detail } satisfies TaskRequest,
    copy && [copy.buffer],
  );
  return reply.promise as Promise<Result>;
}

function receive(thread: Thread, reply: TaskReply): void {
  if (reply === 'ready') {
    thread.ready = true;
    return;
  }
  const waiting = thread.waiting.shift();
  if (thread.waiting.length === 0) thread.worker.unref();
  if ('result' in reply) waiting?.resolve(reply.result);
  else waiting?.reject(reply.damaged ? damaged(reply.failure) : new ChunkjetError('IO', reply.failure));
}
