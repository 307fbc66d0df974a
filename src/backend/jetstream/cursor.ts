import { type Msg, nuid } from 'nats';
import { KiB } from '../../base/bytes.js';
import type { ChunkjetError } from '../../base/errors.js';
import { isPassing, missingStream, refusal, TOO_MANY_CONSUMERS } from './api-errors.js';
import { type JetStreamClient, parseAnswer } from './client.js';
import type { StoredMessage } from './messages.js';
import { existingStream } from './streams.js';
import { bodyOf } from './transport.js';

export interface DeliveredMessage extends StoredMessage {
  /** The length of the payload, even if only headers were asked for. */
  size: number;
  /** The server's estimate of how many more match. */
  pending: number;
}

export interface Batch {
  messages: DeliveredMessage[];
  /** Whether the replica that answered had no more. It may be behind the leader. */
  drained: boolean;
}

export interface Selection {
  stream: string;
  filter: string;
  /** Start with the first message after this sequence. */
  after?: number;
  headersOnly?: boolean | undefined;
}

export interface PullLimits {
  count: number;
  bytes: number;
  /** Milliseconds to wait for a first message. */
  wait?: number;
}

interface Consumer {
  name: string;
  delivered: number;
  lastUsed: number;
  /** The server's `max_request_batch`. It refuses a pull for more. */
  maxBatch: number | undefined;
}

export const NANOS_PER_MILLI: number = 1e6;
/** After this long without a pull the server removes a consumer, so a dead client leaves nothing. */
const CONSUMER_LIFETIME = 30_000;
const PATIENCE = 2000;
/** "No suitable peers" and "insufficient resources": said of a consumer, they mean that its stream's servers are down. */
const NOWHERE_TO_RUN = [10005, 10023];

/** Reads matching messages in order, as asked for. A consumer that is lost is made again where it left off. */
export class Cursor {
  /** The sequence of the last message handed over. */
  position: number;
  readonly #client: JetStreamClient;
  readonly #selection: Selection;
  #consumer: Consumer | undefined;
  /** Set while the stream has all the consumers that it may have. Those of other reads soon end, so it is waited out. */
  #crowded: ChunkjetError | undefined;
  #largestMessage: number;
  #used = false;
  #closed = false;

  constructor(client: JetStreamClient, selection: Selection) {
    this.position = selection.after ?? 0;
    this.#client = client;
    this.#selection = selection;
    this.#largestMessage = client.transport.maxPayload + 8 * KiB;
  }

  /** One call at a time. */
  async next(limits: PullLimits): Promise<Batch> {
    const retry = this.#client.retry();
    while (!this.#closed) {
      if (this.#consumer && Date.now() - this.#consumer.lastUsed > CONSUMER_LIFETIME / 2) this.#drop();
      this.#consumer ??= await this.#create(retry.failures);
      if (this.#closed) break;
      const batch = this.#consumer && (await this.#pull(this.#consumer, limits));
      if (batch) return batch;
      await retry.failed(this.#crowded ?? `no consumer of the stream ${this.#selection.stream} delivers`);
    }
    this.#drop();
    return { messages: [], drained: false };
  }

  /** Goes on with a new consumer, which may be on another replica. */
  restart(): void {
    this.#drop();
  }

  close(): void {
    this.#closed = true;
    this.#drop();
  }

  #drop(name: string | undefined = this.#consumer?.name): void {
    if (name)
      this.#client.transport.notify(this.#client.apiSubject(`CONSUMER.DELETE.${this.#selection.stream}.${name}`));
    this.#consumer = undefined;
  }

  /** Each attempt takes a new name, since a cluster may have placed the last on a server that is down. */
  async #create(failures: number): Promise<Consumer | undefined> {
    const { stream, filter, headersOnly } = this.#selection;
    // A stream that has gone back is another one under the same name.
    if (this.#used && (await existingStream(this.#client, stream)).state.last_seq < this.position)
      throw missingStream(stream);
    this.#used = true;
    const name = `chunkjet-${nuid.next()}`;
    const config = {
      name,
      filter_subject: filter,
      deliver_policy: 'by_start_sequence',
      opt_start_seq: this.position + 1,
      ack_policy: 'none',
      headers_only: headersOnly,
      inactive_threshold: CONSUMER_LIFETIME * NANOS_PER_MILLI,
      mem_storage: true,
      num_replicas: 1,
    };
    const subject = this.#client.apiSubject(`CONSUMER.CREATE.${stream}.${name}`);
    const payload = JSON.stringify({ stream_name: stream, config });
    const answer = parseAnswer<{ config?: { max_batch?: number } }>(
      await this.#client.attempt({ subject, payload }, 0, failures),
    );
    const error = answer?.error;
    this.#crowded = error?.err_code === TOO_MANY_CONSUMERS ? refusal(error, stream) : undefined;
    if (this.#crowded) return undefined;
    if (answer && !error) return { name, delivered: 0, lastUsed: Date.now(), maxBatch: answer.config?.max_batch };
    if (error && !isPassing(error) && !NOWHERE_TO_RUN.includes(error.err_code ?? 0)) throw refusal(error, stream);
    this.#drop(name);
    return undefined;
  }

  /** Resolves to `undefined` if it should be tried again. */
  async #pull(consumer: Consumer, limits: PullLimits): Promise<Batch | undefined> {
    const { bytes, wait = 0 } = limits;
    const count = Math.min(limits.count, consumer.maxBatch || Infinity);
    const client = this.#client;
    const maxBytes = Math.max(bytes, this.#largestMessage);
    const request = {
      subject: client.apiSubject(`CONSUMER.MSG.NEXT.${this.#selection.stream}.${consumer.name}`),
      payload: JSON.stringify({ batch: count, max_bytes: maxBytes, no_wait: true, expires: wait * NANOS_PER_MILLI }),
    };
    const messages: DeliveredMessage[] = [];
    const last = consumer.delivered + count;
    let end = 'lost' as 'lost' | 'count' | 'bytes' | 'drained';
    const take = (reply: Msg): boolean => {
      if (!reply.reply) {
        const { code, description = '' } = reply.headers ?? {};
        if (code === 404 || code === 408) end = 'drained';
        else if (/MaxBytes|Batch Completed/i.test(description)) end = 'bytes';
        return true;
      }
      const [message, delivery] = parseDelivery(reply, this.#selection.headersOnly);
      if (delivery !== ++consumer.delivered) return true;
      // A replica that is behind starts at its own end.
      if (message.sequence > this.position) messages.push(message);
      if (delivery === last) end = 'count';
      return delivery === last;
    };
    const gather = (): Promise<void> => client.transport.gather(request, { quiet: wait, patience: PATIENCE }, take);
    await (wait > 0 ? gather() : client.budget.spend(maxBytes, gather));
    consumer.lastUsed = Date.now();
    this.position = messages.at(-1)?.sequence ?? this.position;
    if (end === 'lost') this.#drop();
    if (messages.length > 0 || end === 'drained') return { messages, drained: end === 'drained' };
    // It was stored while max_payload was larger.
    if (end === 'bytes') this.#largestMessage = 2 * maxBytes;
    return undefined;
  }
}

/** The reply subject ends `<stream sequence>.<delivery>.<time>.<pending>`; its long form has two more tokens first. */
function parseDelivery(reply: Msg, headersOnly = false): [DeliveredMessage, delivery: number] {
  const tokens = (reply.reply ?? '').split('.');
  const at = tokens.length === 9 ? 5 : 7;
  const data = bodyOf(reply);
  const message: DeliveredMessage = {
    subject: reply.subject,
    sequence: Number(tokens[at]),
    time: Number(tokens[at + 2]?.slice(0, -6)),
    pending: Number(tokens[at + 3]),
    data,
    size: headersOnly ? Number(reply.headers?.get('Nats-Msg-Size')) : data.length,
    header: (name) => reply.headers?.get(name) || undefined,
  };
  return [message, Number(tokens[at + 1])];
}
