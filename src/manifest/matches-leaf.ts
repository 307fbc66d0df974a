import { hash } from 'node:crypto';
import { skipZeros } from '../base/zeros.js';
import { decodeNode, type Node } from './node.js';

/** Whether a node is a manifest's leaf that describes exactly these bytes. This costs less than chunking them. */
export function matchesLeaf(bytes: Buffer, leaf: Buffer): boolean {
  const node = tryDecode(leaf);
  if (node?.type !== 'manifest' || node.level > 0 || node.length !== bytes.length) return false;
  let at = 0;
  return node.entries.every(({ length, fingerprint, inline }) => {
    const piece = bytes.subarray(at, at + length);
    at += length;
    if (fingerprint) return hash('sha256', piece, 'binary') === fingerprint.toString('latin1');
    return inline ? piece.equals(inline) : skipZeros(piece, 0, length) === length;
  });
}

function tryDecode(bytes: Buffer): Node | undefined {
  try {
    return decodeNode(bytes);
  } catch {
    return undefined;
  }
}
