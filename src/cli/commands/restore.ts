import type { Command } from 'commander';
import { restore, type VersionChoice } from '../../index.js';
import { action, examples } from '../action.js';
import { parseAddress } from '../address.js';
import {
  addExcludeFlags,
  directoryOf,
  type ExcludeFlags,
  excludesOf,
  fileProgress,
  reportProblems,
  warnOfBackslashes,
} from '../backups.js';
import { EXIT } from '../exit-codes.js';
import { addVersionFlags, versionOf } from '../object-flags.js';
import type { Session } from '../session.js';
import { formatSize, labelOf, plural } from '../text.js';
import { repeated } from '../values.js';
import { addViewFlags, readerOf, type ViewFlags } from '../views.js';

interface Flags extends ExcludeFlags, VersionChoice, ViewFlags {
  include?: string[];
}

export function define(command: Command): void {
  command
    .description(
      'Write a backup into a directory. Files that differ are replaced; those that are right, or not in the backup, stay.',
    )
    .argument('<BUCKET/NAME>', 'the backup')
    .argument('<DIR>', 'the directory, which is made if it is missing')
    .option('--include <GLOB>', 'only what matches, written as in a .gitignore (repeatable)', repeated);
  addViewFlags(addVersionFlags(addExcludeFlags(command)))
    .addHelpText(
      'after',
      examples('restore backups/work restored', 'restore backups/work ~/work --at "2d ago" --include /docs/'),
    )
    .action(action(run));
}

async function run(cli: Session, address: string, typed: string, flags: Flags): Promise<void> {
  const directory = directoryOf(typed);
  warnOfBackslashes(cli, flags.include);
  const { bucket, name } = parseAddress(address);
  const exclude = await excludesOf(cli, flags);
  const result = await restore(await readerOf(cli, bucket, flags), name, directory, {
    ...versionOf(flags),
    include: flags.include,
    exclude,
    signal: cli.signal,
    onProgress: fileProgress(cli, 'Restoring'),
  });
  const { files, problems, restoredBytes, version } = result;
  const code = problems.some((problem) => problem.code === 'DAMAGED') ? EXIT.damaged : EXIT.partial;
  await cli.print(result, [
    `Restored ${labelOf(result)}, version ${version}, to ${directory}`,
    `${plural(files.restored, 'file')} written (${formatSize(restoredBytes)}), ${files.unchanged} already right`,
    ...reportProblems(cli, problems, 'restore', code),
  ]);
}
