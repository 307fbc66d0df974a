interface Waiter {
  cost: number;
  start: () => void;
  next?: Waiter;
}

/** Bounds the total cost of work in progress. Callers start in the order they asked, and one alone always fits. */
export class Budget {
  readonly #capacity: number;
  #used = 0;
  #first: Waiter | undefined;
  #last: Waiter | undefined;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  async spend<T>(cost: number, work: () => Promise<T>): Promise<T> {
    if (!this.#first && this.#fits(cost)) this.#used += cost;
    else await new Promise<void>((start) => this.#enqueue({ cost, start }));
    try {
      return await work();
    } finally {
      this.#used -= cost;
      for (; this.#first && this.#fits(this.#first.cost); this.#first = this.#first.next) {
        this.#used += this.#first.cost;
        this.#first.start();
      }
    }
  }

  #fits(cost: number): boolean {
    return this.#used === 0 || this.#used + cost <= this.#capacity;
  }

  #enqueue(waiter: Waiter): void {
    if (this.#first && this.#last) this.#last.next = waiter;
    else this.#first = waiter;
    this.#last = waiter;
  }
}
