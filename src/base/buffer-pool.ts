/** Reusable buffers of one size. Reuse keeps memory flat whenever the garbage collector runs. */
export class BufferPool {
  readonly size: number;
  readonly #free: Buffer[] = [];
  readonly #keep: number;
  readonly #shared: boolean;

  /** Worker threads can see `shared` buffers. */
  constructor(size: number, { keep, shared }: { keep: number; shared: boolean }) {
    this.#shared = shared;
    this.size = size;
    this.#keep = keep;
  }

  take(): Buffer {
    return (
      this.#free.pop() ??
      (this.#shared ? Buffer.from(new SharedArrayBuffer(this.size)) : Buffer.allocUnsafeSlow(this.size))
    );
  }

  /** Only once nothing reads or writes it any more. One of another kind, or not given back, is simply collected. */
  give(buffer: Buffer): void {
    if (this.isOwnKind(buffer) && this.#free.length < this.#keep) this.#free.push(buffer);
  }

  isOwnKind(buffer: Buffer): boolean {
    return buffer.length === this.size && buffer.buffer instanceof SharedArrayBuffer === this.#shared;
  }
}
