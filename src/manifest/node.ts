import { ByteReader, type ByteWriter } from '../base/binary.js';
import { EMPTY, sha256 } from '../base/bytes.js';
import { damaged, unsupportedFormat } from '../base/errors.js';
import { FINGERPRINT_BYTES } from '../pool/fingerprint-set.js';

/** A piece of content: a chunk, bytes held inline, or with neither, a run of zeros. */
export interface Entry {
  length: number;
  fingerprint?: Buffer | undefined;
  inline?: Buffer | undefined;
}

/** A name in a tree, with its metadata and the root node of its own manifest or tree. */
export interface TreeEntry {
  key: Buffer;
  meta: Buffer;
  root: Buffer;
  /** Bytes of content below that root. */
  length: number;
}

export interface Child {
  fingerprint: Buffer;
  /** Bytes of content below it. */
  length: number;
  /** Leaf entries below it. */
  count: number;
  /** In a tree, its first key. Empty for a node's first child, whose parent knows it. */
  key: Buffer;
}

export type NodeType = 'manifest' | 'tree';

/** Of the three lists, only the one that fits the type and level is filled. */
export interface Node {
  type: NodeType;
  /** 0 for a leaf. */
  level: number;
  length: number;
  count: number;
  entries: Entry[];
  names: TreeEntry[];
  children: Child[];
}

const FORMAT = 1;
const TYPES: NodeType[] = ['manifest', 'tree'];
const [CHUNK, INLINE, ZERO_RUN] = [0, 1, 2];
const MAX_LEVEL = 64;
/** A header, a kind, a length and a fingerprint, with no room for another entry. */
const ONE_CHUNK_ROOT_BYTES = 3 + 1 + 3 + FINGERPRINT_BYTES;

/** What identifies a version's content: the SHA-256 of its root node, in hexadecimal. */
export function tokenOf(root: Buffer): string {
  return sha256(root).toString('hex');
}

export function isTree(root: Buffer): boolean {
  return TYPES[root[1] ?? 0] === 'tree';
}

/** How much content a root holds itself, in its inline entries or in those of its names' roots. */
export function bytesInRoot(root: Buffer): number {
  // Most files of a backup are one chunk, and this spares decoding their roots.
  if (root[2] !== 0 || (!isTree(root) && root[3] === CHUNK && root.length <= ONE_CHUNK_ROOT_BYTES)) return 0;
  const { entries, names } = decodeNode(root);
  const inEntries = entries.reduce((sum, { inline }) => sum + (inline?.length ?? 0), 0);
  return names.reduce((sum, name) => sum + bytesInRoot(name.root), inEntries);
}

export function writeNodeHeader(out: ByteWriter, type: NodeType, level: number): void {
  out.number(FORMAT).number(TYPES.indexOf(type)).number(level);
}

export function writeEntry(out: ByteWriter, { length, fingerprint, inline }: Entry): void {
  out.number(fingerprint ? CHUNK : inline ? INLINE : ZERO_RUN).number(length);
  out.raw(fingerprint ?? inline ?? EMPTY);
}

export function writeTreeEntry(out: ByteWriter, { key, meta, root, length }: TreeEntry): void {
  out.sized(key).sized(meta).number(length).sized(root);
}

export function writeChild(out: ByteWriter, child: Child, isFirst: boolean): void {
  out.number(child.length).number(child.count);
  out.sized(isFirst ? EMPTY : child.key).raw(child.fingerprint);
}

export function decodeNode(bytes: Buffer): Node {
  const input = new ByteReader(bytes, 'A manifest node');
  const format = input.number();
  if (format !== FORMAT) throw unsupportedFormat('A manifest node', format);
  const typeCode = input.number();
  const type = TYPES[typeCode];
  if (!type) throw unsupportedFormat('A manifest node', `${FORMAT} with node type ${typeCode}`);
  const node: Node = { type, level: input.number(), length: 0, count: 0, entries: [], names: [], children: [] };
  while (!input.done) {
    const item =
      node.level > 0 ? readChild(input, node) : type === 'tree' ? readTreeEntry(input, node) : readEntry(input, node);
    node.length += item.length;
    node.count += 'count' in item ? (item as Child).count : 1;
  }
  if (node.level > MAX_LEVEL || (node.level > 0 && node.count === 0) || !Number.isSafeInteger(node.length)) {
    throw damaged('A manifest node has an impossible level or size.');
  }
  return node;
}

function readEntry(input: ByteReader, node: Node): Entry {
  const kind = input.number();
  if (kind > ZERO_RUN) throw unsupportedFormat('A manifest node', `${FORMAT} with entry kind ${kind}`);
  const length = input.number();
  if (length === 0) throw damaged('A manifest node has an empty entry.');
  const entry: Entry = {
    length,
    fingerprint: kind === CHUNK ? input.raw(FINGERPRINT_BYTES) : undefined,
    inline: kind === INLINE ? input.raw(length) : undefined,
  };
  node.entries.push(entry);
  return entry;
}

function readTreeEntry(input: ByteReader, node: Node): TreeEntry {
  const entry = { key: input.sized(), meta: input.sized(), length: input.number(), root: input.sized() };
  return appendInOrder(node.names, entry);
}

function readChild(input: ByteReader, node: Node): Child {
  const child = {
    length: input.number(),
    count: input.number(),
    key: input.sized(),
    fingerprint: input.raw(FINGERPRINT_BYTES),
  };
  if (child.count === 0) throw damaged('A manifest node has an empty child.');
  if (node.type === 'tree') return appendInOrder(node.children, child);
  node.children.push(child);
  return child;
}

function appendInOrder<T extends { key: Buffer }>(items: T[], item: T): T {
  if ((items.at(-1)?.key.compare(item.key) ?? -1) >= 0) throw damaged('The names in a tree are out of order.');
  items.push(item);
  return item;
}
