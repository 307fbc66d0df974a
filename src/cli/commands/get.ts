import type { Command } from 'commander';
import { quote } from '../../base/errors.js';
import { type ByteRange, getBackupFile, type VersionChoice } from '../../index.js';
import { action, examples } from '../action.js';
import { parseAddress } from '../address.js';
import { deliver, goesToTerminal } from '../deliver.js';
import { addVersionFlags, versionOf } from '../object-flags.js';
import type { Session } from '../session.js';
import { parseRange } from '../values.js';
import { addViewFlags, readerOf, type ViewFlags } from '../views.js';

interface Flags extends VersionChoice, ViewFlags {
  range?: ByteRange;
  path?: string;
}

export function define(command: Command): void {
  command
    .description(
      'Read an object. A file is written beside its place and renamed at the end, so a failure leaves the old one.',
    )
    .argument('<BUCKET/NAME>', 'the object')
    .argument('[FILE]', 'a file, a directory to write into, or - for standard output (the default)');
  addViewFlags(addVersionFlags(command))
    .option('--range <OFFSET:LENGTH>', 'only these bytes; without a length, all the rest', parseRange)
    .option('--path <PATH>', 'one file of a backup')
    .addHelpText(
      'after',
      examples(
        'get releases/app.tar app.tar',
        'get releases/app.tar old.tar --at "2d ago"',
        'get releases/app.tar - --range 1M:4K',
        'get backups/work --path docs/notes.txt',
      ),
    )
    .action(action(get));
}

async function get(cli: Session, address: string, target: string | undefined, flags: Flags): Promise<void> {
  const { bucket, name } = parseAddress(address);
  const transfer = goesToTerminal(target) ? { signal: cli.signal } : cli.transfer('Reading');
  const options = { ...versionOf(flags), range: flags.range, ...transfer };
  const reader = await readerOf(cli, bucket, flags);
  if (flags.path === undefined) return deliver(cli, await reader.get(name, options), target, name);
  const file = await getBackupFile(reader, name, flags.path, options);
  if (file.info.inconsistent)
    cli.warn(`${quote(file.info.path)} changed while it was backed up, so it may be inconsistent.`);
  await deliver(cli, file, target, file.info.path);
}
