import { checkOptions } from '../base/options.js';
import type { Source, TransferOptions } from '../base/source.js';
import { type BeginOptions, begin, type Edit, edit } from './edits/begin.js';
import type { Transaction } from './edits/transaction.js';
import { ObjectReader } from './object-reader.js';
import { catalogOf, type WritableCatalog } from './objects/catalog.js';
import type { Conditions } from './objects/conditions.js';
import { type CopyOptions, copyItem } from './objects/copy.js';
import { type DeleteOptions, deleteObject, takeObject } from './objects/delete.js';
import { findTarget } from './objects/find.js';
import type { ObjectInfo, WriteResult } from './objects/object-info.js';
import { type PutOptions, put } from './objects/put.js';
import { type MetadataUpdate, updateObject } from './objects/update.js';

/** What buckets and forks both offer: reading and changing their objects. */
export class ObjectWriter extends ObjectReader {
  /** @internal */
  declare readonly catalog: WritableCatalog;

  /** Stores a new version. Until it resolves the old one is current; once it has, the new one is durable. */
  put(name: string, source: Source, options: PutOptions = {}): Promise<WriteResult> {
    return put(this.catalog, name, source, options);
  }

  /** Replaces the metadata fields that are given, as a new version. */
  update(name: string, update: MetadataUpdate, options: Pick<Conditions, 'ifVersion'> = {}): Promise<ObjectInfo> {
    return updateObject(this.catalog, name, update, options);
  }

  /** Deletes an object and returns the deletion. An extended object can be undeleted until it is collected. */
  delete(name: string, options: DeleteOptions = {}): Promise<ObjectInfo> {
    return deleteObject(this.catalog, name, options);
  }

  /** Reads an object into memory and deletes it. Of racing callers one gets it, and the others OBJECT_NOT_FOUND. */
  take(name: string, options: TransferOptions = {}): Promise<{ info: ObjectInfo; bytes: Uint8Array }> {
    return takeObject(this.catalog, name, options);
  }

  /** Clones a version without moving its content. Copying an old version onto its own name restores it. */
  async copy(name: string, newName: string, options: CopyOptions = {}): Promise<WriteResult> {
    checkOptions(options);
    const { toBucket } = options;
    const target =
      toBucket === undefined ? this.catalog : catalogOf((await this.catalog.bucket.sibling(toBucket)).spaces.objects);
    return copyItem(await findTarget(this.catalog, name, options), target, newName, options);
  }

  begin(name: string, options: BeginOptions = {}): Promise<Transaction> {
    return begin(this.catalog, name, options);
  }

  /** Applies edits in order and commits once. */
  edit(name: string, edits: Edit | Edit[], options: BeginOptions = {}): Promise<WriteResult> {
    return edit(this.catalog, name, [edits].flat(), options);
  }
}
