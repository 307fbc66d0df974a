import { invalidArgument } from '../errors.js';
import { ObjectReader } from '../object-reader.js';
import { listSpace } from '../objects/list.js';
import { diffHolders, diffListings, type ObjectDifference } from './compare.js';
import { type Holder, infoOfHolder, type SnapshotInfo } from './holder.js';
import { restoreSnapshot, type SnapshotRestoreOptions, type SnapshotRestoreResult } from './restore.js';
import { treeCatalog } from './tree-catalog.js';

/** One version of a snapshot. Its objects are read as a bucket's are, and never change. */
export class Snapshot extends ObjectReader {
  readonly name: string;
  /** @internal */
  readonly holder: Holder;

  /** @internal */
  constructor(holder: Holder) {
    super(treeCatalog(holder.bucket, async () => holder));
    this.name = holder.info.name;
    this.holder = holder;
  }

  async status(): Promise<SnapshotInfo> {
    return infoOfHolder(this.holder);
  }

  /** What differs in another snapshot of the same store, or with none, in the bucket now. In the order of the names. */
  async *diff(after?: Snapshot): AsyncIterable<ObjectDifference> {
    if (!after) return yield* diffListings(this.list(), listSpace(this.holder.bucket.spaces.objects, {}));
    if (!after.holder)
      throw invalidArgument('A snapshot is compared with another. Open that with snapshots.open first.');
    for await (const { difference } of diffHolders(this.holder, after.holder)) yield difference;
  }

  /** Makes its objects current again, one name at a time, and leaves other names alone. Safe to run again. */
  restore(options: SnapshotRestoreOptions = {}): Promise<SnapshotRestoreResult> {
    return restoreSnapshot(this.holder, options);
  }
}
