import { abortable, toArray } from '../base/async.js';
import { fileError, throwIfAborted } from '../base/errors.js';
import { checkObjectName } from '../compat/names.js';
import type { WriteSession } from '../pool/write-session.js';
import { invalidArgument } from '../store/errors.js';
import type { ObjectWriter } from '../store/object-writer.js';
import { checkConditions, type Metadata, mergeMetadata } from '../store/objects/conditions.js';
import { withSession, writeResult } from '../store/objects/ingest.js';
import { contentOfRoot, type Item } from '../store/objects/item.js';
import type { WriteResult } from '../store/objects/object-info.js';
import type { Draft } from '../store/versions/draft.js';
import { catalogOf } from './open-backup.js';
import { Previous } from './previous.js';
import { isSystemError } from './problem.js';
import { type Found, scan } from './scan.js';
import { openSource, type SourceTree } from './source.js';
import { type BackupSummary, type FileProgress, type PreviewOptions, Survey } from './survey.js';
import { TreeWriter } from './tree-writer.js';

export interface BackupOptions extends PreviewOptions, Metadata {
  /** With this, the directory is also measured, beside the backup, to give totals. */
  onProgress?: ((progress: FileProgress) => void) | undefined;
  /** Default: the store's. */
  creator?: string | undefined;
}

export interface BackupResult extends WriteResult, BackupSummary {}

/** Batches measured for each one backed up, so that the totals are known within the first quarter. */
const MEASURING_LEAD = 4;

/**
 * Stores a directory as the new version of a name, in one commit. Files that cannot be read do not fail the call:
 * check `problems`.
 */
export async function backup(
  bucket: ObjectWriter,
  name: string,
  directory: string,
  options: BackupOptions = {},
): Promise<BackupResult> {
  const catalog = catalogOf(bucket);
  if ((options as { dryRun?: unknown }).dryRun) throw invalidArgument('For a dry run, call previewBackup.');
  const { signal, creator } = options;
  checkObjectName(name);
  const meta = mergeMetadata({}, options);
  const source = openSource(catalog.bucket.context, directory, options);
  if (catalog.space?.kind === 'objects') catalog.bucket.checkWritable();
  const seen = await abortable(catalog.resolve(name), signal);
  checkConditions(catalog.bucket.name, name, options, seen.item);
  return withSession(catalog.bucket, async (session) => {
    const survey = new Survey(await Previous.open(seen.item, session.pool), options);
    const writing = writeTree(session, source, survey, options).catch((error: unknown) => {
      throw isSystemError(error) ? fileError(error, 'back up', directory) : error;
    });
    const { root, hasBorrowed } = await abortable(writing, signal);
    const plan = (current: Item | undefined): Draft => {
      checkConditions(catalog.bucket.name, name, options, current);
      const borrows = hasBorrowed ? [seen.item?.owner as string] : [];
      const problems = survey.summary.problems.length;
      const attributes = { ...survey.previous.attributes, ...(problems > 0 ? { problems: String(problems) } : {}) };
      return { change: 'backup', content: contentOfRoot(root), meta, creator, attributes, borrows };
    };
    const item = await catalog.commit(name, plan, { session, seen, signal });
    return { ...writeResult(item, session), ...survey.summary };
  });
}

async function writeTree(
  session: WriteSession,
  source: SourceTree,
  survey: Survey,
  { signal, onProgress }: BackupOptions,
): Promise<{ root: Buffer; hasBorrowed: boolean }> {
  const progress: FileProgress = { bytes: 0, files: 0 };
  const report = (position: number): void => {
    throwIfAborted(signal);
    onProgress?.({ ...progress, bytes: progress.bytes + position });
  };
  const writer = new TreeWriter(session, survey, report);
  const ended = new AbortController();
  const measuring = onProgress && measure(source, progress, ended.signal);
  // It also goes on by itself, for the sake of a long file.
  if (measuring) void toArray(measuring);
  try {
    for await (const batch of scan(source, survey.summary, signal)) {
      for (let step = 0; measuring && step < MEASURING_LEAD; step++) await measuring.next();
      for (const found of batch) {
        await writer.add(found);
        addTo(progress, found);
      }
      await writer.advance();
      report(0);
    }
    const root = await writer.finish();
    await session.flush();
    onProgress?.({ ...progress, total: progress.bytes, totalFiles: progress.files });
    return { root, hasBorrowed: writer.hasBorrowed };
  } finally {
    ended.abort();
    await survey.previous.close();
  }
}

/** Yields after each batch, and sets the totals at the end. What fails here is for the backup itself to report. */
async function* measure(source: SourceTree, progress: FileProgress, signal: AbortSignal): AsyncGenerator<void> {
  const all: FileProgress = { bytes: 0, files: 0 };
  try {
    for await (const batch of scan(source, { problems: [], skipped: [] }, signal)) {
      for (const found of batch) addTo(all, found);
      yield;
    }
    [progress.total, progress.totalFiles] = [all.bytes, all.files];
  } catch {}
}

function addTo(progress: FileProgress, { type, stats }: Found): void {
  if (type === 'file') progress.bytes += Number(stats.size);
  if (type !== 'directory') progress.files++;
}
