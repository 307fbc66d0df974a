import { setImmediate, setTimeout } from 'node:timers/promises';
import { abortError } from './errors.js';

export function noop(): void {}

/** Marks a promise as observed, for one that is awaited later than it may fail. */
export function deferFailure<T>(promise: Promise<T>): Promise<T> {
  promise.catch(noop);
  return promise;
}

export interface Deferred<T> {
  promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
}

export function deferred<T>(): Deferred<T> {
  let resolve: (value: T) => void = noop;
  let reject: (error: unknown) => void = noop;
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise: deferFailure(promise), resolve, reject };
}

/** Runs `work` on up to `limit` items at once and yields the results in order, at the consumer's pace. */
export async function* mapOrdered<T, R>(
  items: Iterable<T> | AsyncIterable<T>,
  limit: number,
  work: (item: T) => Promise<R>,
): AsyncGenerator<R> {
  const running: Promise<R>[] = [];
  try {
    for await (const item of items) {
      running.push(deferFailure(work(item)));
      if (running.length >= limit) yield await (running.shift() as Promise<R>);
    }
    while (running.length > 0) yield await (running.shift() as Promise<R>);
  } finally {
    // Nothing may still be writing once the caller has seen the failure.
    await Promise.allSettled(running);
  }
}

/** Runs `work` on up to `limit` items at once, and stops at the first failure. */
export async function forEachLimited<T>(
  items: Iterable<T> | AsyncIterable<T>,
  limit: number,
  work: (item: T) => Promise<unknown>,
): Promise<void> {
  for await (const _ of mapOrdered(items, limit, work));
}

export async function toArray<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export async function* inBatches<T>(items: Iterable<T> | AsyncIterable<T>, size: number): AsyncGenerator<T[]> {
  let batch: T[] = [];
  for await (const item of items) {
    if (batch.push(item) < size) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}

/**
 * Serves concurrent callers with one call of `work` at a time. Each call begins after its callers asked,
 * so a shared read is as fresh as their own would be.
 */
export function batched<T, R>(work: (requests: T[]) => Promise<R>): (request: T) => Promise<R> {
  let previous: Promise<unknown> = Promise.resolve();
  let next: { requests: T[]; result: Promise<R> } | undefined;
  return (request) => {
    if (!next) {
      const requests: T[] = [];
      const result = previous.then(() => {
        next = undefined;
        return work(requests);
      });
      previous = result.catch(noop);
      next = { requests, result };
    }
    next.requests.push(request);
    return next.result;
  };
}

/** The one retry delay: exponential with full jitter, up to a second. The first attempt is number 0. */
export function backoff(attempt: number): Promise<void> {
  return setTimeout(Math.random() * Math.min(1000, 2 ** attempt * 2));
}

/** Rejects with ABORTED as soon as the signal fires, even if `promise` never settles. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(abortError(signal));
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort, { once: true });
    promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

const BREATH_MS = 5;
let lastBreath = 0;
let lastInLine: Promise<void> = Promise.resolve();

/** Await this in a loop that computes or does synchronous I/O: it lets the event loop turn every few milliseconds. */
export async function breathe(): Promise<void> {
  if (performance.now() - lastBreath < BREATH_MS) return;
  // Each gets a turn of its own, or the work of all who wait would add up in one.
  lastInLine = lastInLine.then(async () => {
    await setImmediate();
    lastBreath = performance.now();
  });
  await lastInLine;
}
