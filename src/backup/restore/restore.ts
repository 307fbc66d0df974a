import { abortable } from '../../base/async.js';
import { ChunkjetError, damaged, hasCode, quote, throwIfAborted } from '../../base/errors.js';
import type { CallOptions } from '../../base/source.js';
import { gatherChunks } from '../../pool/gather.js';
import { invalidArgument, labelOf } from '../../store/errors.js';
import type { ObjectReader } from '../../store/object-reader.js';
import type { VersionChoice } from '../../store/objects/find.js';
import { explainDamage } from '../../store/objects/get.js';
import type { ObjectInfo } from '../../store/objects/object-info.js';
import type { Entry } from '../entry.js';
import { type OpenBackup, openBackup } from '../open-backup.js';
import { pathOf } from '../paths.js';
import { Patterns } from '../patterns.js';
import type { FileProblem } from '../problem.js';
import type { FileProgress } from '../survey.js';
import { openTarget } from './directories.js';
import { Includes } from './includes.js';
import { MetadataSetter } from './metadata.js';
import { Planner } from './plan.js';
import { type Observer, Restorer } from './restorer.js';
import { type Selection, select } from './select.js';

export interface RestoreOptions extends VersionChoice, CallOptions {
  /** Only what matches one of these patterns, which are written as in a `.gitignore`. */
  include?: readonly string[] | undefined;
  exclude?: readonly string[] | undefined;
  onProgress?: ((progress: FileProgress) => void) | undefined;
}

export interface RestoreResult extends ObjectInfo {
  /** Files and symbolic links that were written or corrected, and those that were right already. */
  files: { restored: number; unchanged: number };
  /** Not counting the one at the top. */
  directories: number;
  /** The size of the files that were written or corrected. */
  restoredBytes: number;
  /** What is missing. With any, the restore is incomplete. */
  problems: FileProblem[];
}

/**
 * Writes a backup into a directory, which is made if need be. What is right already stays, and so does what the backup
 * does not name. Files that cannot be restored do not fail the call: check `problems`.
 */
export async function restore(
  reader: ObjectReader,
  name: string,
  directory: string,
  options: RestoreOptions = {},
): Promise<RestoreResult> {
  const { signal, onProgress } = options;
  if (typeof directory !== 'string' || directory === '') throw invalidArgument('Name the directory to restore into.');
  const selection = { include: new Includes(options.include), exclude: new Patterns(options.exclude) };
  const backup = await openBackup(reader, name, options);
  const { item, pool } = backup;
  const files = { restored: 0, unchanged: 0 };
  const result: RestoreResult = { ...item.info, files, directories: 0, restoredBytes: 0, problems: [] };
  try {
    const needsTotals = onProgress || !selection.include.isEverything;
    const totals = needsTotals ? await abortable(measure(backup, selection, options), signal) : {};
    warnOfGaps(backup, selection);
    const target = openTarget(directory);
    const metadata = new MetadataSetter();
    const planner = new Planner(pool, target.path, target.isEmpty, metadata, signal);
    const fetched = gatherChunks(pool, planner.plan(select(backup, selection, result.problems, signal)));
    const observer = observe(backup, result, { bytes: 0, files: 0, ...totals }, options);
    await new Restorer(pool, target, metadata, observer).run(untilAborted(fetched, signal));
  } catch (error) {
    throw await explainDamage(item, error);
  }
  if (result.problems.some(({ code }) => code === 'DAMAGED')) {
    const explained = await explainDamage(item, damaged(''));
    if (hasCode(explained, 'VERSION_NOT_FOUND')) throw explained;
  }
  return result;
}

/** Refuses a selection of nothing, before the target is made. */
async function measure(
  backup: OpenBackup,
  selection: Selection,
  { include = [], signal }: RestoreOptions,
): Promise<Partial<FileProgress>> {
  const problems: FileProblem[] = [];
  let [total, totalFiles, entries] = [0, 0, 0];
  for await (const batch of select(backup, selection, problems, signal)) {
    entries += batch.length;
    for (const { type, size } of batch) if (type !== 'directory') [total, totalFiles] = [total + size, totalFiles + 1];
  }
  if (entries > 0 || problems.length > 0) return { total, totalFiles };
  const { bucket, name } = backup.item.info;
  throw new ChunkjetError(
    'FILE_NOT_FOUND',
    `Nothing in ${labelOf(bucket, name)} matches ${include.map(quote).join(' or ')}. Paths start at the directory that was backed up.`,
  );
}

function warnOfGaps({ item: { info, bucket } }: OpenBackup, { include }: Selection): void {
  const warn = (message: string): void => bucket.context.parts.warn({ message });
  if (info.incomplete)
    warn(
      `This backup is incomplete: ${info.incomplete} of its files or directories could not be read, or changed while they were.`,
    );
  for (const pattern of include.unused)
    warn(`${quote(pattern)} matches nothing in the backup, or only what another pattern does.`);
}

function observe(
  { item }: OpenBackup,
  result: RestoreResult,
  progress: FileProgress,
  { signal, onProgress }: RestoreOptions,
): Observer {
  let reported = 0;
  function wrote(position: number): void {
    throwIfAborted(signal);
    // Small files that threads make are counted while a later, larger one is half written.
    reported = Math.max(reported, progress.bytes + position);
    onProgress?.({ ...progress, bytes: reported });
  }
  function done({ key, type, size, identity }: Entry, wasRight: boolean): void {
    if (type !== 'directory') {
      result.files[wasRight ? 'unchanged' : 'restored']++;
      if (!wasRight) result.restoredBytes += size;
      progress.files++;
      progress.bytes += size;
    } else if (key !== '') {
      result.directories++;
    }
    if (identity?.inconsistent) {
      const message = `${quote(pathOf(key))} changed while it was backed up, so it may be inconsistent.`;
      item.bucket.context.parts.warn({ message });
    }
    wrote(0);
  }
  return { problems: result.problems, wrote, done };
}

/** A stalled fetch must not hold up an abort. */
async function* untilAborted<T>(items: AsyncGenerator<T>, signal: AbortSignal | undefined): AsyncGenerator<T> {
  try {
    for (let next = await abortable(items.next(), signal); !next.done; next = await abortable(items.next(), signal))
      yield next.value;
  } finally {
    items.return(undefined).catch(() => {});
  }
}
