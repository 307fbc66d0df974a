import { abortable } from '../base/async.js';
import type { Download } from '../base/download.js';
import { checkOptions } from '../base/options.js';
import type { CallOptions, TransferOptions } from '../base/source.js';
import type { Catalog } from './objects/catalog.js';
import { findItem, findTarget, type VersionChoice } from './objects/find.js';
import { download, type GetOptions, wholeDigest } from './objects/get.js';
import { itemOfHead } from './objects/item.js';
import type { ListOptions } from './objects/list.js';
import type { ObjectInfo } from './objects/object-info.js';

export interface InfoOptions extends VersionChoice, CallOptions {
  /** Describe a deleted object's deletion instead of failing. */
  includeDeleted?: boolean | undefined;
}

/** What buckets, forks and snapshots all offer: reading their objects. */
export class ObjectReader {
  /** @internal */
  readonly catalog: Catalog;

  /** @internal */
  constructor(catalog: Catalog) {
    this.catalog = catalog;
  }

  /** Finds a version, following links. The download keeps that version while the name is overwritten. */
  async get(name: string, options: GetOptions = {}): Promise<Download<ObjectInfo>> {
    checkOptions(options);
    return download(await abortable(findTarget(this.catalog, name, options), options.signal), options);
  }

  /** Describes a version. A link is described, not followed. */
  async info(name: string, options: InfoOptions = {}): Promise<ObjectInfo> {
    checkOptions(options);
    try {
      return (await abortable(findItem(this.catalog, name, options), options.signal)).info;
    } catch (error) {
      const wantsDeletion = options.includeDeleted && (error as { code?: string }).code === 'OBJECT_NOT_FOUND';
      const head = wantsDeletion ? (await this.catalog.resolve(name)).head : undefined;
      if (head?.record.deleted) return itemOfHead(this.catalog.bucket, head).info;
      throw error;
    }
  }

  /** The objects, in the order of their names' UTF-8 bytes. */
  list(options: ListOptions = {}): AsyncIterable<ObjectInfo> {
    return this.catalog.list(options);
  }

  /** The `SHA-256=` digest of a version's bytes. An edited object is read to compute it. */
  async digest(name: string, options: VersionChoice & TransferOptions = {}): Promise<string> {
    return wholeDigest(await findTarget(this.catalog, name, options), options);
  }
}
