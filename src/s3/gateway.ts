import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import { noop } from '../base/async.js';
import { ChunkjetError, hasCode, messageOf, quote } from '../base/errors.js';
import { invalidArgument } from '../store/errors.js';
import { type GatewayTenant, prepareStores, principalsOf } from './auth/principals.js';
import { Sessions } from './extension/sessions.js';
import { Transfers } from './http/transfers.js';
import { LIMITS } from './limits.js';
import type { RequestRecord } from './metrics.js';
import { Service } from './service.js';

export interface GatewayOptions {
  /** Their stores stay the caller's to close. */
  tenants: GatewayTenant[];
  /** Default: 127.0.0.1. */
  host?: string | undefined;
  /** Default: 9000. With 0 the system picks one. */
  port?: number | undefined;
  /** A certificate chain and its key, in PEM. */
  tls?: { cert: string | Buffer; key: string | Buffer } | undefined;
  /** The location that buckets report. Requests may be signed for any region. Default: us-east-1. */
  region?: string | undefined;
  /** Told of each request once it has been served. */
  onRequest?: ((record: RequestRecord) => void) | undefined;
  /**
   * For tests.
   * @internal
   */
  limits?: Partial<typeof LIMITS> | undefined;
}

export interface Gateway {
  /** The endpoint to give to clients. */
  readonly url: string;
  /** Stops listening and lets running requests finish, for up to `grace` milliseconds (default: 30 seconds). */
  close(options?: { grace?: number | undefined }): Promise<void>;
}

const MAX_TIMER_MS = 2 ** 31 - 1;

/** Serves stores over S3, and resolves once it listens. */
export async function startGateway(options: GatewayOptions): Promise<Gateway> {
  const { tenants, host = '127.0.0.1', port = 9000, tls, region = 'us-east-1', onRequest = noop } = options;
  const limits = { ...LIMITS, ...options.limits };
  if (!/^[\w-]{1,64}$/.test(region)) throw invalidArgument(`${quote(region)} is not the name of a region.`);
  // Node takes an empty host for every address.
  if (!host) throw invalidArgument('The host is empty. Leave it out for 127.0.0.1, or give 0.0.0.0 for all addresses.');
  const sessions = new Sessions(limits);
  const service = new Service(
    { limits, region, sessions, transfers: new Transfers() },
    principalsOf(tenants),
    onRequest,
  );
  const server = newServer(tls, limits);
  for (const event of ['request', 'checkContinue'])
    server.on(event, (request, response) => service.handle(request, response));
  const sockets = socketsOf(server);
  await prepareStores(tenants);
  await listen(server, host, port);
  const address = server.address() as AddressInfo;
  let closing: Promise<void> | undefined;
  return {
    url: `${tls ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${address.port}`,
    close({ grace = 30_000 } = {}): Promise<void> {
      const cut = (): void => {
        for (const socket of sockets) socket.destroy();
      };
      const cutOff = setTimeout(cut, Math.min(grace, MAX_TIMER_MS));
      closing ??= stop(server, service, sockets).then(() => sessions.endAll());
      return closing.finally(() => clearTimeout(cutOff));
    },
  };
}

function newServer(tls: GatewayOptions['tls'], { headerBytes, idleMs }: typeof LIMITS): Server {
  // A request may take as long as it makes progress.
  const settings = { maxHeaderSize: headerBytes, requestTimeout: 0, headersTimeout: idleMs, keepAliveTimeout: idleMs };
  try {
    // Node would start without them, and fail every handshake.
    if (tls && !(tls.cert?.length && tls.key?.length)) throw new Error('one of them is empty');
    return (tls ? createTlsServer({ ...settings, ...tls }) : createServer(settings)).setTimeout(idleMs);
  } catch (error) {
    throw invalidArgument(`The TLS certificate and key must be a pair in PEM: ${messageOf(error)}.`);
  }
}

/** The server's own list lacks those that are still in their TLS handshake. */
function socketsOf(server: Server): Set<Socket> {
  const sockets = new Set<Socket>();
  for (const event of ['connection', 'secureConnection'])
    server.on(event, (socket: Socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  return sockets;
}

async function listen(server: Server, host: string, port: number): Promise<void> {
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const why = hasCode(error, 'EADDRINUSE') ? 'the port is in use. Choose another' : messageOf(error);
    const code = hasCode(error, 'EACCES') ? 'PERMISSION_DENIED' : 'IO';
    throw new ChunkjetError(code, `Cannot listen on ${quote(`${host}:${port}`)}: ${why}.`, { cause: error });
  }
  // A connection that could not be accepted, for lack of descriptors, is no reason to stop.
  server.on('error', noop);
}

async function stop(server: Server, service: Service, sockets: Set<Socket>): Promise<void> {
  const closed = new Promise((resolve) => server.close(resolve));
  server.prependListener('request', (_, response) => response.setHeader('connection', 'close'));
  const sweep = setInterval(() => {
    server.closeIdleConnections();
    // Clients keep spare connections, which Node does not count as idle before their first request.
    for (const socket of sockets) if (socket.bytesRead === 0) socket.destroy();
  }, 20);
  await closed;
  clearInterval(sweep);
  await Promise.all(service.active.values());
}
