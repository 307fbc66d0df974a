import { noop } from '../../base/async.js';
import { ChunkjetError } from '../../base/errors.js';

/** Runs a transaction's calls one at a time, in the order in which they were made, and refuses them once it has ended. */
export class Turns {
  /** Completes "This transaction has been …". */
  ended: string | undefined;
  #previous: Promise<unknown> = Promise.resolve();

  /** Async, so that the failure of a call that nobody awaits is an unhandled rejection, and not lost. */
  async take<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#previous.then(() => {
      if (this.ended) throw new ChunkjetError('CLOSED', `This transaction has been ${this.ended}. Begin a new one.`);
      return work();
    });
    this.#previous = result.catch(noop);
    return result;
  }

  /** Ends it after the calls that were made before, unless one of them does. */
  abort(): Promise<void> {
    return this.take(async () => {
      this.ended = 'aborted';
    }).catch(noop);
  }
}
