import { existsSync } from 'node:fs';
import { basename, isAbsolute, join, normalize, resolve } from 'node:path';
import type { Command } from 'commander';
import { findDirectory } from '../../backup/source.js';
import { quote } from '../../base/errors.js';
import { checkObjectName } from '../../compat/names.js';
import { type BackupSummary, backup, type Conditions, type PreviewOptions, previewBackup } from '../../index.js';
import { action, examples } from '../action.js';
import { parseTarget } from '../address.js';
import {
  addExcludeFlags,
  directoryOf,
  type ExcludeFlags,
  excludesOf,
  fileProgress,
  reportProblems,
} from '../backups.js';
import { describeWrite } from '../describe.js';
import { EXIT } from '../exit-codes.js';
import { addConditionFlags, addMetadataFlags, conditionsOf, type MetadataFlags, metadataOf } from '../object-flags.js';
import type { Session } from '../session.js';
import { formatSize, plural } from '../text.js';

interface Flags extends ExcludeFlags, MetadataFlags, Conditions {
  oneFileSystem?: boolean;
  forceRead?: boolean;
  dryRun?: boolean;
  verbose?: boolean;
}

const SKIPPED = {
  socket: 'backups do not keep sockets',
  fifo: 'backups do not keep FIFOs',
  device: 'backups do not keep devices',
  store: 'it is the store or its cache',
};

export function define(command: Command): void {
  command
    .description(
      'Store a directory as the new version of a name. Files that cannot be read are named, the rest is stored, and the exit code is 3.',
    )
    .argument('<DIR>', 'the directory')
    .argument('<BUCKET/NAME>', "where to store it; after a final slash comes the directory's own name");
  addExcludeFlags(command)
    .option('--one-file-system', 'do not go into other file systems')
    .option('--force-read', 'read every file, even if its size, times and inode have not changed')
    .option('--dry-run', 'list what is new or changed, and store nothing')
    .option('--verbose', 'list what is new or changed');
  addMetadataFlags(addConditionFlags(command))
    .addHelpText(
      'after',
      examples(
        'backup ~/work backups/work --exclude node_modules/ --exclude "*.log"',
        'backup /etc backups/ --exclude-from excludes.txt --dry-run',
      ),
    )
    .action(action(run));
}

async function run(cli: Session, typed: string, target: string, flags: Flags): Promise<void> {
  const directory = directoryOf(typed);
  const { bucket, name } = parseTarget(target, basename(resolve(directory)));
  checkObjectName(name);
  const metadata = metadataOf(flags);
  findDirectory(directory);
  const options: PreviewOptions = {
    exclude: await excludesOf(cli, flags),
    oneFileSystem: flags.oneFileSystem,
    forceRead: flags.forceRead,
    ...conditionsOf(flags),
    signal: cli.signal,
    onFile: (cli.json ? flags.verbose : flags.verbose || flags.dryRun) ? listChanges(cli) : undefined,
  };
  warnOfOwnName(cli, directory, options.exclude ?? []);
  if (flags.dryRun) {
    const summary = await previewBackup(await cli.store(), bucket, name, directory, options);
    const ending = `Would read ${amountRead(summary)}. Nothing was stored.`;
    return report(cli, { bucket, name, dryRun: true, ...summary }, [counts(summary), ending]);
  }
  const result = await backup(await cli.bucket(bucket, { create: true }), name, directory, {
    ...options,
    ...metadata,
    onProgress: fileProgress(cli, 'Backing up'),
  });
  const [what = '', cost = ''] = describeWrite('Backed up', result);
  await report(cli, result, [what, `${counts(result)}; read ${amountRead(result)}`, cost]);
}

/** Completion in a shell gives `work/cache` for what is `/cache` in a backup of `work`. */
function warnOfOwnName(cli: Session, directory: string, patterns: readonly string[]): void {
  const top = `${normalize(directory).replace(/\/$/, '')}/`;
  if (isAbsolute(top) || existsSync(join(directory, top))) return;
  for (const pattern of patterns.filter((given) => normalize(given).startsWith(top))) {
    const meant = normalize(pattern).slice(top.length - 1);
    cli.warn(
      `${quote(pattern)} matches nothing, since patterns start inside ${quote(directory)}. Write ${quote(meant)}.`,
    );
  }
}

function listChanges(cli: Session): PreviewOptions['onFile'] {
  return (file) => {
    if (file.status !== 'unchanged') cli.printInPassing(file, `${file.status.padEnd(7)}  ${file.path}`);
  };
}

async function report<T extends BackupSummary>(cli: Session, summary: T, lines: string[]): Promise<void> {
  for (const { path, reason } of summary.skipped) cli.note(`Skipped ${quote(path)}: ${SKIPPED[reason]}.`);
  await cli.print(summary, [...lines, ...reportProblems(cli, summary.problems, 'backup', EXIT.partial)]);
}

function counts({ files }: BackupSummary): string {
  return `Files: ${files.new} new, ${files.changed} changed, ${files.unchanged} unchanged`;
}

function amountRead({ readFiles, readBytes }: BackupSummary): string {
  return `${plural(readFiles, 'file')} (${formatSize(readBytes)})`;
}
