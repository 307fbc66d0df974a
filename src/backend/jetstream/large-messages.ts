// Version 2 of the `nats` client allocates each large message once on the way out and several times on the way in, and
// collecting that costs more than hashing it.
import type { NatsConnection } from 'nats';
import { BufferPool } from '../../base/buffer-pool.js';
import { KiB, MiB } from '../../base/bytes.js';
import { type Parser, type Protocol, protocolOf } from './client-internals.js';

const LARGE_BYTES = 64 * KiB;
/** A pack, and the commands that may be waiting before it. */
const SEND_BUFFER_BYTES = MiB + 64 * KiB;

export function spareAllocations(connection: NatsConnection): void {
  const protocol = protocolOf(connection);
  sendFromReusedBuffers(protocol);
  receiveIntoOneBuffer(protocol.parser);
  // Each reconnect makes a new parser.
  const reset = protocol.resetOutbound?.bind(protocol);
  if (!reset) return;
  protocol.resetOutbound = (): void => {
    reset();
    receiveIntoOneBuffer(protocol.parser);
  };
}

/** It still copies, since a caller may reuse its bytes while a repeat of them waits in the socket. */
function sendFromReusedBuffers(protocol: Protocol): void {
  const flush = protocol.flushPending?.bind(protocol);
  if (!flush) return;
  const buffers = new BufferPool(SEND_BUFFER_BYTES, { keep: 32, shared: false });
  protocol.flushPending = (): void => {
    const { outbound, transport, connected, infoReceived } = protocol;
    const fits = outbound && outbound.byteLength >= LARGE_BYTES && outbound.byteLength <= buffers.size;
    if (!fits || !connected || !infoReceived || !transport?.socket) {
      flush();
      return;
    }
    const buffer = buffers.take();
    let filled = 0;
    for (const piece of outbound.buffers) {
      buffer.set(piece, filled);
      filled += piece.length;
    }
    outbound.reset();
    transport.socket.write(buffer.subarray(0, filled), () => buffers.give(buffer));
  };
}

function receiveIntoOneBuffer(parser: Parser | undefined): void {
  if (!parser) return;
  const parse = parser.parse.bind(parser);
  parser.parse = (bytes): void => {
    parse(bytes);
    const { msgBuf, ma } = parser;
    if (msgBuf && ma && msgBuf.capacity < ma.size) msgBuf.grow(ma.size - msgBuf.length);
  };
}
