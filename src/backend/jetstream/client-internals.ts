// What we use of version 2 of the `nats` client beyond its public API, and only on a connection of our own. Every field
// is optional, and whatever uses one does nothing if it is not there.
import type { NatsConnection } from 'nats';

export interface Parser {
  parse(bytes: Uint8Array): void;
  /** The message that is arriving in pieces, and its header. */
  msgBuf?: { length: number; capacity: number; grow(more: number): void };
  ma?: { size: number };
}

interface Link {
  socket?: { write(bytes: Uint8Array, written: () => void): void; destroy(): void };
  connected?: boolean;
  peekInfo?: () => Promise<unknown>;
}

export interface Protocol {
  connected?: boolean;
  infoReceived?: boolean;
  transport?: Link;
  outbound?: { buffers: Uint8Array[]; byteLength: number; reset(): void };
  parser?: Parser;
  servers?: { getServers(): unknown[]; getCurrentServer(): unknown; selectServer(): unknown };
  flushPending?: () => void;
  resetOutbound?: () => void;
  prepare?: () => unknown;
}

export function protocolOf(connection: NatsConnection): Protocol {
  return (connection as { protocol?: Protocol }).protocol ?? {};
}
