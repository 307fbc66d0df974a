import { crc32 } from 'node:zlib';
import { ByteWriter } from '../base/binary.js';
import { EMPTY, KiB, sha256 } from '../base/bytes.js';
import { ChunkjetError } from '../base/errors.js';
import type { Chunk } from '../pool/packer.js';
import {
  bytesInRoot,
  type Child,
  type Entry,
  type NodeType,
  type TreeEntry,
  writeChild,
  writeEntry,
  writeNodeHeader,
  writeTreeEntry,
} from './node.js';

interface OpenNode {
  out: ByteWriter;
  items: number;
  length: number;
  count: number;
  inlineBytes: number;
  firstKey: Buffer;
}

/** A root travels in head records and in trees, so a larger one is stored and given a parent. */
const MAX_ROOT_BYTES = 2 * KiB;
const FULL_NODE_BYTES = 24 * KiB;
const MAX_ITEMS_PER_FANOUT = 8;
/** With two of these in a node that was nearly full, it still fits a chunk. */
const MAX_TREE_ENTRY_BYTES = 100 * KiB;

/**
 * Builds a manifest or a tree from left to right. A node ends where its own content says, so equal content gives equal
 * nodes however it was assembled, and an edit changes only the nodes above it.
 */
export class Builder {
  readonly #type: NodeType;
  readonly #fanout: number;
  readonly #store: (node: Chunk) => void;
  /** The unfinished node of each level, from the leaves up. */
  readonly #open: (OpenNode | undefined)[] = [];

  constructor(type: NodeType, fanout: number, store: (node: Chunk) => void) {
    this.#type = type;
    this.#fanout = fanout;
    this.#store = store;
  }

  addEntry(entry: Entry): void {
    const node = this.#nodeAt(0, EMPTY);
    writeEntry(node.out, entry);
    node.inlineBytes += entry.inline?.length ?? 0;
    const hash = entry.fingerprint?.readUInt32LE(28) ?? (entry.inline && scramble(entry.inline));
    this.#added(0, node, entry.length, 1, hash);
  }

  /** Keys must come in ascending byte order. */
  addName(entry: TreeEntry): void {
    if (entry.key.length + entry.meta.length > MAX_TREE_ENTRY_BYTES) {
      throw new ChunkjetError(
        'LIMIT_EXCEEDED',
        `A name with its metadata may take at most ${MAX_TREE_ENTRY_BYTES} bytes.`,
      );
    }
    const node = this.#nodeAt(0, entry.key);
    writeTreeEntry(node.out, entry);
    node.inlineBytes += bytesInRoot(entry.root);
    this.#added(0, node, entry.length, 1, scramble(entry.key));
  }

  /** Whether a stored node of this level would be built again exactly if its entries were added here. */
  canAdopt(level: number): boolean {
    return this.#open.every((node, at) => at > level || !node);
  }

  /** Takes over a stored node unread. It must not be the last of its level, which ended only because the content did. */
  adopt(child: Child, level: number): void {
    const node = this.#nodeAt(level + 1, child.key);
    writeChild(node.out, child, node.items === 0);
    this.#added(level + 1, node, child.length, child.count, child.fingerprint.readUInt32LE(28));
  }

  /** Returns the root node, which is not stored. */
  finish(): Buffer {
    for (let level = 0; ; level++) {
      const isTop = this.#open.every((node, at) => at <= level || !node);
      const node = isTop ? this.#nodeAt(level, EMPTY) : this.#open[level];
      if (node && isTop && node.out.length <= MAX_ROOT_BYTES) return node.out.finish();
      if (node) this.#close(level, node);
    }
  }

  #nodeAt(level: number, firstKey: Buffer): OpenNode {
    let node = this.#open[level];
    if (!node) {
      node = { out: new ByteWriter(), items: 0, length: 0, count: 0, inlineBytes: 0, firstKey };
      writeNodeHeader(node.out, this.#type, level);
      this.#open[level] = node;
    }
    return node;
  }

  #added(level: number, node: OpenNode, length: number, count: number, hash: number | undefined): void {
    node.items++;
    node.length += length;
    node.count += count;
    if (!Number.isSafeInteger(node.length))
      throw new ChunkjetError('LIMIT_EXCEEDED', 'An object holds at most 2^53 bytes.');
    const isFull = node.items >= this.#fanout * MAX_ITEMS_PER_FANOUT || node.out.length >= FULL_NODE_BYTES;
    // Two items at least, so that each level is smaller than the one below.
    if (node.items >= 2 && (isFull || (hash !== undefined && hash % this.#fanout === 0))) this.#close(level, node);
  }

  #close(level: number, { out, length, count, inlineBytes, firstKey }: OpenNode): void {
    this.#open[level] = undefined;
    const bytes = out.finish();
    const fingerprint = sha256(bytes);
    this.#store({ fingerprint, bytes, inlineBytes });
    this.adopt({ fingerprint, length, count, key: firstKey }, level);
  }
}

/** A CRC alone is linear, which would line boundaries up with patterns in numbered names. */
function scramble(bytes: Buffer): number {
  return Math.imul(bytes.length === 0 ? 0 : crc32(bytes), 0x9e3779b1) >>> 16;
}
