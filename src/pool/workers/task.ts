/** Work that is worth a thread, and runs just as well on the calling one. */
export interface Task<Detail, Result> {
  /** The compiled module that exports it, as a path below `dist`, and the name of that export. */
  module: string;
  name: string;
  /** Both `detail` and the result are copied between threads, so they are plain data. */
  run(bytes: Buffer, detail: Detail): Result | Promise<Result>;
}

export interface TaskRequest {
  module: string;
  name: string;
  bytes: Uint8Array;
  detail: unknown;
}

export type TaskReply = { result: unknown } | { failure: string; damaged: boolean } | 'ready';
