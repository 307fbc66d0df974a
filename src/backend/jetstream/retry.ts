import { backoff } from '../../base/async.js';
import { ChunkjetError } from '../../base/errors.js';

/** A process that was stopped for longer than the time-out still gets this many tries. */
const MIN_ATTEMPTS = 3;

/** The one retry policy: try again, ever more slowly, until there has been no progress for the time-out. */
export class Retry {
  /** How many attempts have failed since the last progress. */
  failures = 0;
  readonly #timeout: number;
  #since = 0;

  constructor(timeout: number) {
    this.#timeout = timeout;
  }

  progressed(): void {
    this.failures = 0;
  }

  /** Call it after a passing fault. Waits, or throws: an error as it is, and words as the reason for a TIMEOUT. */
  async failed(reason: string | ChunkjetError): Promise<void> {
    if (this.failures++ === 0) this.#since = performance.now();
    if (this.failures >= MIN_ATTEMPTS && performance.now() - this.#since > this.#timeout) {
      if (typeof reason !== 'string') throw reason;
      throw new ChunkjetError(
        'TIMEOUT',
        `JetStream made no progress for ${this.#timeout} ms: ${reason}. Check the health of the servers, then try again.`,
      );
    }
    await backoff(this.failures);
  }
}
