import { getPriority, setPriority } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { type MessagePort, parentPort } from 'node:worker_threads';
import { asBuffer } from '../../base/bytes.js';
import { hasCode, messageOf } from '../../base/errors.js';
import type { Task, TaskReply, TaskRequest } from './task.js';

const NICENESS = 4;
const LOWEST_PRIORITY = 19;
const port = parentPort as MessagePort;
const tasks = new Map<string, Task<unknown, unknown>>();
let previous: Promise<void> = Promise.resolve();

async function answer({ module, name, bytes, detail }: TaskRequest): Promise<void> {
  try {
    const task = tasks.get(name) ?? (await import(`../../${module}`))[name];
    tasks.set(name, task);
    port.postMessage({ result: await task.run(asBuffer(bytes), detail) } satisfies TaskReply);
  } catch (error) {
    port.postMessage({ failure: messageOf(error), damaged: hasCode(error, 'DAMAGED') } satisfies TaskReply);
  }
}

/** The calling thread feeds all the others, so it should not wait for a core. Only Linux gives threads priorities of their own. */
function giveWayToCaller(): void {
  try {
    if (process.platform === 'linux') setPriority(Math.min(LOWEST_PRIORITY, getPriority() + NICENESS));
  } catch {
    // A sandbox may forbid it.
  }
}

giveWayToCaller();
// Replies carry no id, so they must leave in the order of the requests.
port.on('message', (request: TaskRequest) => {
  // Native buffers are freed only when the event loop turns, which a stream of messages would prevent.
  previous = previous.then(() => setImmediate()).then(() => answer(request));
});
port.postMessage('ready' satisfies TaskReply);
