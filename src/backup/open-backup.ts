import { abortable } from '../base/async.js';
import { ChunkjetError } from '../base/errors.js';
import type { CallOptions } from '../base/source.js';
import { decodeChild, fetchChildren } from '../manifest/load-nodes.js';
import type { Node, TreeEntry } from '../manifest/node.js';
import { decodeTree } from '../manifest/tree.js';
import type { Pool } from '../pool/pool.js';
import { invalidArgument, labelOf } from '../store/errors.js';
import type { ObjectReader } from '../store/object-reader.js';
import { findTarget, type VersionChoice } from '../store/objects/find.js';
import type { Item } from '../store/objects/item.js';

export interface OpenBackup {
  item: Item;
  pool: Pool;
  root: Buffer;
}

/** Stands for the entries below a node that cannot be read. */
export interface Gap {
  lost: number;
  error: Error;
}

export function catalogOf<Reader extends ObjectReader>(reader: Reader): Reader['catalog'] {
  if (!reader?.catalog) throw invalidArgument('The first argument must be a bucket, as store.bucket(name) gives it.');
  return reader.catalog;
}

export async function openBackup(
  reader: ObjectReader,
  name: string,
  options: VersionChoice & CallOptions,
): Promise<OpenBackup> {
  const item = await abortable(findTarget(catalogOf(reader), name, options), options.signal);
  const { info, content, bucket } = item;
  if (info.kind === 'backup' && content) return { item, pool: await bucket.context.pool(), root: content.root };
  throw new ChunkjetError(
    'WRONG_KIND',
    `${labelOf(info.bucket, info.name)} is a single object, not the backup of a directory. Read it with get.`,
  );
}

/** A tree's entries in order, a leaf at a time, going on past damage. */
export function salvageTree(pool: Pool, root: Buffer): AsyncGenerator<TreeEntry[] | Gap> {
  async function* below(node: Node): AsyncGenerator<TreeEntry[] | Gap> {
    if (node.level === 0) return yield node.names;
    for await (const child of fetchChildren(pool, node.children)) {
      if (child.error) yield { lost: child.item.count, error: child.error };
      else yield* below(decodeChild(node, child));
    }
  }
  return below(decodeTree(root));
}
