import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { abortable, deferred } from '../../base/async.js';
import { quote } from '../../base/errors.js';
import { randomHex } from '../../base/random.js';
import { S3Error } from '../errors.js';
import type { Limits } from '../limits.js';
import { formatXml, XML_DECLARATION, type XmlValue } from './xml.js';

/** How long a refused body is read and dropped, so that a client that is still sending gets to see the answer. */
const LINGER_MS = 10_000;

/** One request and its response. */
export class Exchange {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly id: string = randomHex(8).toUpperCase();
  readonly method: string;
  readonly rawPath: string;
  /** These two are filled in by `decode`. */
  path = '';
  readonly query: Map<string, string> = new Map();
  bytesIn = 0;
  bytesOut = 0;
  /** Fires if the connection closes before the response has ended. */
  readonly signal: AbortSignal;
  readonly #limits: Limits;
  #waitingSince: number | undefined;
  #owesContinue: boolean;

  constructor(request: IncomingMessage, response: ServerResponse, limits: Limits) {
    this.request = request;
    this.response = response;
    this.method = request.method ?? '';
    this.rawPath = (request.url ?? '').replace(/\?.*/s, '');
    this.#limits = limits;
    this.#owesContinue = request.headers.expect !== undefined;
    const closed = new AbortController();
    this.signal = closed.signal;
    response.setHeader('x-amz-request-id', this.id);
    response.once('close', () => response.writableFinished || closed.abort());
    response.setTimeout(limits.idleMs, () => this.#onSilence());
  }

  get origin(): string {
    return `${'encrypted' in this.request.socket ? 'https' : 'http'}://${this.request.headers.host}`;
  }

  get isWaitingForClient(): boolean {
    return this.#waitingSince !== undefined;
  }

  decode(): void {
    if (!this.rawPath.startsWith('/') || /[^!-~]|#/.test(this.rawPath)) throw invalidUri();
    this.path = percentDecode(this.rawPath);
    for (const pair of (this.request.url ?? '').slice(this.rawPath.length + 1).split('&')) {
      if (pair === '') continue;
      const [name = '', ...value] = pair.replaceAll('+', ' ').split('=').map(percentDecode);
      if (this.query.has(name)) throw new S3Error('InvalidArgument', `The parameter ${quote(name)} is given twice.`);
      this.query.set(name, value.join('='));
    }
  }

  /** With those that a presigned URL carries as parameters. */
  headers(): Map<string, string> {
    const hoisted = [...this.query].filter(([name]) => /^x-(amz|chunkjet)-/i.test(name));
    return new Map([
      ...hoisted.map(([name, value]) => [name.toLowerCase(), Buffer.from(value).toString('latin1')] as const),
      ...Object.entries(this.request.headers).map(([name, value]) => [name, String(value)] as const),
    ]);
  }

  /** The body as it arrives. */
  async *receive(): AsyncGenerator<Buffer> {
    if (this.#owesContinue) this.response.writeContinue();
    this.#owesContinue = false;
    try {
      this.#waitingSince = performance.now();
      for await (const piece of this.request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
        this.#waitingSince = undefined;
        this.bytesIn += piece.length;
        yield piece;
        this.#waitingSince = performance.now();
      }
    } catch {
      throw new S3Error('IncompleteBody', 'The connection was closed before the body had arrived.');
    } finally {
      this.#waitingSince = undefined;
    }
  }

  send(status: number, headers: OutgoingHttpHeaders = {}, body: string | Buffer = ''): void {
    const length = Buffer.byteLength(body);
    this.#start(status, status === 204 || status === 304 ? headers : { 'content-length': length, ...headers });
    if (this.method !== 'HEAD') this.bytesOut += length;
    this.#end(body);
  }

  sendXml(root: string, value: XmlValue, headers: OutgoingHttpHeaders = {}, status = 200): void {
    const xml = formatXml(root, value);
    if (this.response.headersSent) this.#end(xml);
    else this.send(status, { 'content-type': 'application/xml', ...headers }, XML_DECLARATION + xml);
  }

  /**
   * Sends at the client's pace, always a batch behind the store: an early failure still gets a proper answer,
   * and one at the very end leaves the body short.
   */
  async stream(
    status: number,
    headers: OutgoingHttpHeaders,
    batches: AsyncIterable<Buffer[]> | Buffer[][],
  ): Promise<void> {
    let held: Buffer[] | undefined;
    const write = async (): Promise<void> => {
      if (!this.response.headersSent) this.#start(status, headers);
      await this.#write(held ?? []);
    };
    for await (const batch of batches) {
      if (held) await write();
      held = batch;
    }
    await write();
    this.#end('');
  }

  /** Keeps the client waiting for slow work as S3 does: with a 200 and white space, then the result or an error. */
  async patiently<T>(work: Promise<T>, contentType = 'application/xml'): Promise<T> {
    const timer = setInterval(() => {
      if (this.response.headersSent) return void this.response.write(' ');
      this.#start(200, { 'content-type': contentType });
      this.response.write(contentType === 'application/xml' ? XML_DECLARATION : ' ');
    }, this.#limits.keepAliveMs);
    try {
      return await work;
    } finally {
      clearInterval(timer);
    }
  }

  sendJson(value: unknown, status = 200): void {
    if (this.response.headersSent) this.#end(JSON.stringify(value));
    else this.send(status, { 'content-type': 'application/json' }, JSON.stringify(value));
  }

  fail({ code, message, status, headers }: S3Error, asJson: boolean): void {
    // Only closing the connection can tell a client that the bytes it was promised are not coming.
    if (this.response.headersSent && this.response.hasHeader('content-length')) this.response.destroy();
    else if (asJson) this.sendJson({ error: { code, message } }, status);
    else this.sendXml('Error', { Code: code, Message: message, RequestId: this.id }, headers, status);
  }

  #start(status: number, headers: OutgoingHttpHeaders): void {
    for (const [name, value] of Object.entries(headers)) if (value !== undefined) this.response.setHeader(name, value);
    this.response.writeHead(status);
  }

  #end(body: string | Buffer): void {
    const { request, response } = this;
    this.#waitingSince = performance.now();
    response.end(body);
    if (request.complete) return;
    setTimeout(() => request.complete || request.destroy(), LINGER_MS).unref();
    request.resume();
  }

  /** Resolves only once the system has the bytes, since their memory may then be used again. */
  async #write(pieces: Buffer[]): Promise<void> {
    if (pieces.length === 0) return;
    const { response } = this;
    const flushed = deferred<unknown>();
    response.cork();
    pieces.forEach((piece, index) => {
      response.write(piece, index === pieces.length - 1 ? flushed.resolve : undefined);
      this.bytesOut += piece.length;
    });
    response.uncork();
    this.#waitingSince = performance.now();
    await abortable(flushed.promise, this.signal);
    this.#waitingSince = undefined;
  }

  /** Silence ends a connection only if it is the client that is being waited for. */
  #onSilence(): void {
    const { idleMs } = this.#limits;
    if (performance.now() - (this.#waitingSince ?? performance.now()) > idleMs / 2) this.response.destroy();
    else this.response.setTimeout(idleMs);
  }
}

export function percentDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw invalidUri();
  }
}

function invalidUri(): S3Error {
  return new S3Error('InvalidURI', 'The URI is not percent-encoded UTF-8.');
}
