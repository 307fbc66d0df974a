import { type Msg, type NatsConnection, nuid } from 'nats';
import { Budget } from '../../base/budget.js';
import { KiB, MiB } from '../../base/bytes.js';
import { ChunkjetError, quote } from '../../base/errors.js';
import {
  type ApiError,
  isPassing,
  missingStream,
  noJetStream,
  readOnlyMirror,
  refusal,
  WRONG_LAST_SEQUENCE,
} from './api-errors.js';
import { Retry } from './retry.js';
import { streamInfo } from './streams.js';
import { bodyOf, type Outgoing, Transport } from './transport.js';

export interface ClientSettings {
  location: string;
  domain: string | undefined;
  timeout: number;
  ownsConnection: boolean;
}

export interface ApiOptions {
  /** Error codes that are answers, and come back in `error`. */
  accept?: number[];
  replyBytes?: number;
}

export interface Publication {
  stream: string;
  subject: string;
  payload: Uint8Array;
  /** Store it only if this is the sequence of the subject's last message (0: there is none). */
  expected?: number | undefined;
  /** Lets the server recognise the message when it is sent again. */
  id?: string | undefined;
  headers?: Record<string, string> | undefined;
}

export interface Acknowledgement {
  /** `undefined` if `expected` did not hold. */
  sequence: number | undefined;
  /** Whether it was sent more than once. */
  resent: boolean;
}

type Answer<T> = T & { error?: ApiError };

export const MESSAGE_ID: string = 'Nats-Msg-Id';
export const NO_RESPONDERS: number = 503;

/** Half of what makes a server drop a client for not reading its replies. */
const BYTES_IN_FLIGHT = 32 * MiB;
/** Keeps requests in flight far below the 10,000 at which the server's queues drop them. */
const MIN_REQUEST_COST = 64 * KiB;

/** Requests to one JetStream, retried through passing faults. */
export class JetStreamClient {
  /** The server's URL without credentials. */
  readonly location: string;
  readonly transport: Transport;
  readonly budget: Budget = new Budget(BYTES_IN_FLIGHT);
  /** The version of the server that we are connected to. */
  readonly version: string;
  /** The streams whose direct gets this user may not ask for. */
  readonly directDenied: Set<string> = new Set();
  /** Whether the streams are with that server or its cluster, and not beyond a leaf node connection. */
  readonly isLocal: boolean;
  /** Whether that server is one of several. */
  readonly inCluster: boolean;
  /** By replicated stream: the transport's count of disruptions when its leader last proved to be one. */
  readonly leaderSeenAt: Map<string, number> = new Map();
  readonly #connection: NatsConnection;
  readonly #settings: ClientSettings;
  #answered = false;

  constructor(connection: NatsConnection, settings: ClientSettings) {
    this.location = settings.location;
    this.isLocal = connection.info?.jetstream === true && settings.domain === undefined;
    this.inCluster = Boolean(connection.info?.cluster);
    const mayFailOver = this.inCluster && settings.ownsConnection;
    this.transport = new Transport(connection, settings.location, settings.timeout, mayFailOver);
    this.version = connection.info?.version ?? '0.0.0';
    this.#connection = connection;
    this.#settings = settings;
  }

  /** Whether the server is version 2 with these minor and patch numbers, or later. */
  isAtLeast(minor: number, patch = 0): boolean {
    const [ourMajor = 0, ourMinor = 0, ourPatch = 0] = this.version.split(/[.-]/).map(Number);
    return ourMajor > 2 || ourMinor > minor || (ourMinor === minor && ourPatch >= patch);
  }

  /** Throws UNSUPPORTED, naming the feature, on a server older than 2.10. */
  require210(feature: string): void {
    if (this.isAtLeast(10)) return;
    throw new ChunkjetError(
      'UNSUPPORTED',
      `${feature} needs nats-server 2.10 or later, and ${this.location} runs ${this.version}. Upgrade it, or do without.`,
    );
  }

  apiSubject(operation: string): string {
    const { domain } = this.#settings;
    return domain === undefined ? `$JS.API.${operation}` : `$JS.${domain}.API.${operation}`;
  }

  retry(): Retry {
    return new Retry(this.#settings.timeout);
  }

  /** One attempt. Resolves to `undefined` if it is lost. */
  attempt(
    request: Outgoing,
    replyBytes = 0,
    failures = 0,
    inbox = this.transport.newInbox(),
  ): Promise<Msg | undefined> {
    const cost = Math.max(MIN_REQUEST_COST, request.payload.length + replyBytes);
    const patience = Math.min(1000 * (failures + 1), 3000, this.#settings.timeout / 3);
    return this.budget.spend(cost, () => this.transport.exchange(request, inbox, patience));
  }

  /** Calls `<operation>.<target>` of the JetStream API. The target is a stream, a consumer of one, or empty. */
  async api<T>(operation: string, target: string, body?: object, options: ApiOptions = {}): Promise<Answer<T>> {
    const subject = this.apiSubject(target ? `${operation}.${target}` : operation);
    const request = { subject, payload: body ? JSON.stringify(body) : '' };
    const inbox = this.transport.newInbox();
    for (const retry = this.retry(); ; ) {
      const reply = await this.attempt(request, options.replyBytes, retry.failures, inbox);
      if (reply?.headers?.code === NO_RESPONDERS && !this.#answered)
        throw noJetStream(this.location, this.#settings.domain);
      const answer = parseAnswer<T>(reply);
      if (answer) this.#answered = true;
      if (answer && !answer.error) return answer;
      if (answer?.error && !isPassing(answer.error)) {
        if (options.accept?.includes(answer.error.err_code ?? 0)) return answer;
        throw refusal(answer.error, target.replace(/\..*/, ''));
      }
      await retry.failed(answer?.error?.description ?? `nobody answers ${subject}`);
    }
  }

  async publish({ stream, subject, payload, expected, id, headers: more }: Publication): Promise<Acknowledgement> {
    const headers = { ...more };
    if (expected !== undefined) headers['Nats-Expected-Last-Subject-Sequence'] = String(expected);
    if (id !== undefined) headers[MESSAGE_ID] = id;
    const inbox = this.transport.newInbox();
    for (const retry = this.retry(); ; ) {
      const reply = await this.attempt({ subject, payload, headers }, 0, retry.failures, inbox);
      const answer = parseAnswer<{ seq?: number; domain?: string }>(reply);
      const resent = retry.failures > 0;
      if (answer?.error?.err_code === WRONG_LAST_SEQUENCE) return { sequence: undefined, resent };
      if (answer?.error && !isPassing(answer.error)) throw refusal(answer.error, stream);
      if (answer?.seq && !answer.error) {
        this.#checkDomain(stream, answer.domain);
        return { sequence: answer.seq, resent };
      }
      if (!answer) await this.#checkListening(stream, subject);
      // Some servers remember the id of a write that they turned away. The condition alone keeps it from landing twice.
      else if (id !== undefined && expected !== undefined) headers[MESSAGE_ID] = `${id}.${nuid.next()}`;
      // A server that cannot write to its disk only logs that.
      const silence = `the stream ${stream} does not acknowledge ${quote(subject)}, so its server's disk may be full`;
      await retry.failed(answer?.error?.description ?? silence);
    }
  }

  /** Ends every call in progress, and closes the connection if it is ours. */
  async close(): Promise<void> {
    this.transport.close(new ChunkjetError('CLOSED', `The connection to ${this.location} has been closed.`));
    if (this.#settings.ownsConnection) await this.#connection.close();
  }

  /** No answer may mean an election, or that no stream takes the subject. */
  async #checkListening(stream: string, subject: string): Promise<void> {
    const config = (await streamInfo(this, stream))?.config;
    if (config?.mirror) throw readOnlyMirror(stream);
    const takes = (pattern: string): boolean => subject.startsWith(pattern.replace(/[*>].*/, ''));
    if (!config?.subjects?.some(takes)) throw missingStream(stream);
  }

  #checkDomain(stream: string, found: string | undefined): void {
    const { domain = found } = this.#settings;
    if (found === domain) return;
    throw new ChunkjetError(
      'UNSUPPORTED',
      `The stream ${stream} exists outside the domain ${quote(String(domain))} too, and both take its writes. Give one of them another name.`,
    );
  }
}

/** `undefined` for a reply that was lost, or that is not JetStream's. */
export function parseAnswer<T>(reply: Msg | undefined): Answer<T> | undefined {
  if (!reply || reply.headers?.code) return undefined;
  try {
    return JSON.parse(bodyOf(reply).toString()) ?? undefined;
  } catch {
    return undefined;
  }
}
