export type { JetStreamOptions, NatsOptions } from './backend/jetstream/options.js';
export { type BackupOptions, type BackupResult, backup } from './backup/backup.js';
export {
  type BackupFile,
  diffBackups,
  type FileDifference,
  getBackupFile,
  type ListBackupOptions,
  listBackup,
} from './backup/browse.js';
export type { Aspect, FileType } from './backup/entry.js';
export { type ExcludeFileOptions, readExcludeFile } from './backup/exclude-file.js';
export { previewBackup } from './backup/preview.js';
export type { FileProblem } from './backup/problem.js';
export { type RestoreOptions, type RestoreResult, restore } from './backup/restore/restore.js';
export type { SkippedFile } from './backup/scan.js';
export type { BackupSummary, FileProgress, FileStatus, PreviewOptions } from './backup/survey.js';
export type { Download } from './base/download.js';
export { ChunkjetError, type ErrorCode } from './base/errors.js';
export type { ByteRange } from './base/range.js';
export type { CallOptions, Progress, Source, TransferOptions } from './base/source.js';
export type { ChangedRange } from './manifest/diff-content.js';
export type { Bucket } from './store/bucket.js';
export type { BucketStatus, DeletedBucket } from './store/buckets/lifecycle.js';
export type { BucketSettings, Retention } from './store/buckets/settings.js';
export type { DestroyResult } from './store/destroy.js';
export type { BeginOptions, Edit } from './store/edits/begin.js';
export type { CallerChunk } from './store/edits/caller-chunks.js';
export type { RangeSource, Transaction } from './store/edits/transaction.js';
export type { ForkOptions } from './store/forks/create.js';
export type { Fork, ForkInfo } from './store/forks/fork.js';
export type { Forks } from './store/forks/forks.js';
export {
  type MergeConflict,
  MergeConflictError,
  type MergeOptions,
  type MergeResult,
  type MergeSide,
} from './store/forks/merge.js';
export type { CollectOptions, CollectResult } from './store/maintenance/collect.js';
export type { DamagedRange } from './store/maintenance/find-damage.js';
export type { ForgetOptions, ForgetResult } from './store/maintenance/forget.js';
export type { RepairOptions, RepairResult } from './store/maintenance/repair.js';
export type { Stats, StatsOptions, Usage } from './store/maintenance/stats.js';
export type { SyncOptions, SyncResult } from './store/maintenance/sync.js';
export type { DamagedVersion, VerifyOptions, VerifyResult } from './store/maintenance/verify.js';
export type { InfoOptions, ObjectReader } from './store/object-reader.js';
export type { ObjectWriter } from './store/object-writer.js';
export type { Conditions, Metadata } from './store/objects/conditions.js';
export type { ConvertOptions, ConvertResult } from './store/objects/convert.js';
export type { CopyOptions } from './store/objects/copy.js';
export type { DeleteOptions } from './store/objects/delete.js';
export type { VersionRef } from './store/objects/diff.js';
export type { VersionChoice } from './store/objects/find.js';
export type { GetOptions } from './store/objects/get.js';
export type { IngestOptions } from './store/objects/ingest.js';
export type { LinkTarget } from './store/objects/link.js';
export type { ListOptions } from './store/objects/list.js';
export type { ObjectInfo, WriteResult } from './store/objects/object-info.js';
export type { PutOptions } from './store/objects/put.js';
export type { RenameOptions } from './store/objects/rename.js';
export type { MetadataUpdate } from './store/objects/update.js';
export type { WatchOptions } from './store/objects/watch.js';
export { openStore, type StoreOptions, type StoreTarget } from './store/open-store.js';
export type { ObjectDifference } from './store/snapshots/compare.js';
export type { SnapshotInfo } from './store/snapshots/holder.js';
export type { SkippedObject } from './store/snapshots/point-in-time.js';
export type { SnapshotRestoreOptions, SnapshotRestoreResult } from './store/snapshots/restore.js';
export type { ObjectFilter, Selection } from './store/snapshots/selection.js';
export type { Snapshot } from './store/snapshots/snapshot.js';
export type { SnapshotBeginOptions, SnapshotOptions, Snapshots } from './store/snapshots/snapshots.js';
export type { SnapshotResult, SnapshotTransaction } from './store/snapshots/transaction.js';
export type { Store, StoreInfo } from './store/store.js';
export type { Change } from './store/versions/change.js';
