import type { NatsConnection } from 'nats';
import { noop } from '../../base/async.js';
import { protocolOf } from './client-internals.js';

/** Leaves a server that has fallen silent, for the next in the list. */
export function changeServer(connection: NatsConnection): void {
  const { transport, servers } = protocolOf(connection);
  const socket = transport?.socket;
  // The first reconnect would go to the same server.
  if (servers && servers.getServers()[0] === servers.getCurrentServer()) servers.selectServer();
  connection.reconnect().catch(noop);
  // The client first waits until all that it has written is sent, which may be never.
  socket?.destroy();
}

/**
 * The client leaves the socket of a reconnect open if its server does not greet in time. That keeps the process
 * alive, and if the server greets and hangs up later, the client takes it for the end of its good connection.
 */
export function closeAbandonedSockets(connection: NatsConnection): void {
  const protocol = protocolOf(connection);
  const prepare = protocol.prepare?.bind(protocol);
  if (!prepare) return;
  const abandon = (): void => {
    const link = protocol.transport;
    if (!link || link.connected) return;
    link.socket?.destroy();
    // If it is still dialling, this is its next step.
    link.peekInfo = (): Promise<never> => Promise.reject(new Error('The attempt to connect was given up.'));
  };
  protocol.prepare = (): unknown => {
    abandon();
    return prepare();
  };
  connection.closed().then(abandon, noop);
}
