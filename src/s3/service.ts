import type { IncomingMessage, ServerResponse } from 'node:http';
import createRouter, { type HTTPMethod } from 'find-my-way';
import { noop } from '../base/async.js';
import { messageOf } from '../base/errors.js';
import { authenticate } from './auth/authenticate.js';
import { type Principal, READ_ONLY } from './auth/principals.js';
import { Call, type Operation, type Shared } from './call.js';
import { notImplemented, S3Error, toS3Error } from './errors.js';
import { chooseVerb } from './extension/choose.js';
import { EXTENSION_PATH } from './extension/protocol.js';
import { Exchange } from './http/exchange.js';
import { Metrics, type RequestRecord } from './metrics.js';
import { chooseOperation } from './operations/choose.js';

/** No bucket's name has a dot, so these paths hide none. */
const OWN_PATHS = '/.chunkjet/';

type Route = { unsigned: (exchange: Exchange) => void; name: string } | { choose(call: Call): Operation };

/** Takes each request from its route through its signature to its operation, and accounts for it. */
export class Service {
  readonly active: Map<Exchange, Promise<void>> = new Map();
  readonly #shared: Shared;
  readonly #principals: Map<string, Principal>;
  readonly #onRequest: (record: RequestRecord) => void;
  readonly #metrics = new Metrics();
  readonly #router = createRouter({ maxParamLength: 1024 });

  constructor(shared: Shared, principals: Map<string, Principal>, onRequest: (record: RequestRecord) => void) {
    this.#shared = shared;
    this.#principals = principals;
    this.#onRequest = onRequest;
    const add = (methods: HTTPMethod[], path: string, route: Route): void =>
      this.#router.on(methods, path, noop, route);
    add(['GET', 'HEAD'], `${OWN_PATHS}health`, {
      name: 'Health',
      unsigned: (exchange) => exchange.sendJson({ status: 'ok' }),
    });
    add(['GET'], `${OWN_PATHS}metrics`, { name: 'Metrics', unsigned: (exchange) => this.#sendMetrics(exchange) });
    add(['POST'], `${EXTENSION_PATH}:verb`, { choose: chooseVerb });
    for (const path of ['/', '/:bucket', '/:bucket/*'])
      add(['GET', 'HEAD', 'PUT', 'POST', 'DELETE'], path, { choose: chooseOperation });
  }

  handle(request: IncomingMessage, response: ServerResponse): void {
    // A pipelined request waits for those before it. Until then it would not learn that its connection has closed.
    if (!response.socket)
      return void response.once('socket', () => process.nextTick(() => this.handle(request, response)));
    const exchange = new Exchange(request, response, this.#shared.limits);
    const served = this.#serve(exchange).catch(() => void response.destroy());
    this.active.set(exchange, served);
    void served.then(() => this.active.delete(exchange));
  }

  async #serve(exchange: Exchange): Promise<void> {
    const { id, method, rawPath, request, response } = exchange;
    const [time, start, client] = [new Date(), performance.now(), request.socket.remoteAddress];
    const known: { operation: string; principal?: Principal } = { operation: 'Unknown' };
    let failure: S3Error | undefined;
    let detail: string | undefined;
    try {
      await this.#dispatch(exchange, known);
    } catch (error) {
      failure = toS3Error(error);
      if (failure.message !== messageOf(error)) detail = messageOf(error);
      if (!response.writableEnded) exchange.fail(failure, rawPath.startsWith(OWN_PATHS));
    }
    const record: RequestRecord = {
      time,
      id,
      client,
      tenant: known.principal?.tenant.name,
      user: known.principal?.user,
      operation: known.operation,
      method,
      path: rawPath,
      status: failure?.status ?? response.statusCode,
      bytesIn: exchange.bytesIn,
      bytesOut: exchange.bytesOut,
      milliseconds: Math.round((performance.now() - start) * 10) / 10,
      error: failure?.code,
      detail,
    };
    this.#metrics.count(record);
    this.#onRequest(record);
  }

  async #dispatch(exchange: Exchange, known: { operation: string; principal?: Principal }): Promise<void> {
    exchange.decode();
    const found = this.#router.find(exchange.method as HTTPMethod, exchange.rawPath);
    const route: Route | undefined = found?.store;
    if (route && 'unsigned' in route) {
      known.operation = route.name;
      return route.unsigned(exchange);
    }
    const credentials = authenticate(exchange, this.#principals);
    known.principal = credentials.principal;
    if (!found || !route) throw notImplemented(`This ${exchange.method} request`);
    const call = new Call(exchange, this.#shared, credentials, found.params);
    const { name, writes, run } = route.choose(call);
    known.operation = name;
    if (writes && call.principal.roles.includes(READ_ONLY)) throw new S3Error('AccessDenied', 'This key is read-only.');
    await run(call);
  }

  #sendMetrics(exchange: Exchange): void {
    const text = this.#metrics.format({ requests: this.active.size, sessions: this.#shared.sessions.size });
    exchange.send(200, { 'content-type': 'text/plain; version=0.0.4' }, text);
  }
}
