import { statSync } from 'node:fs';
import { join } from 'node:path';
import { abortable } from '../base/async.js';
import { quote } from '../base/errors.js';
import type { Download } from '../index.js';
import { leafOf } from './address.js';
import type { Session } from './session.js';
import { stdout } from './stdout.js';
import { formatSize } from './text.js';
import { usageError } from './values.js';

/** The file that the user means, or `undefined` for standard output. In a directory it is the last part of `name`. */
export function destinationOf(target: string | undefined, name: string): string | undefined {
  if (target === undefined || target === '-') return undefined;
  if (target === '') throw usageError('The name of the file is empty. Give a file, or - for standard output.');
  if (!target.endsWith('/') && !isDirectory(target)) return target;
  const leaf = leafOf(name);
  const isUnsafe =
    /^\.{0,2}$|[\p{Cc}\p{Cs}]/u.test(leaf) || (process.platform === 'win32' && /[\\:]|^[. ]+$/.test(leaf));
  if (isUnsafe) throw usageError(`${quote(name)} gives no safe name for a file in ${quote(target)}. Name the file.`);
  return join(target, leaf);
}

/** Writes a download to a file and says so, or to standard output. `name` is what a file in a directory is called after. */
export async function deliver(
  cli: Session,
  download: Download<object>,
  target: string | undefined,
  name: string,
): Promise<void> {
  const file = destinationOf(target, name);
  if (file !== undefined) {
    await download.toFile(file);
    await cli.print({ ...download.info, file }, `Wrote ${formatSize(download.length)} to ${file}.`);
    return;
  }
  for await (const bytes of download) {
    if (target === undefined && process.stdout.isTTY && /[^\P{Cc}\t\r\n]/u.test(new TextDecoder().decode(bytes)))
      throw usageError(
        'This is not plain text, and could upset the terminal. Name a file, or give - to print it anyway.',
      );
    await abortable(stdout.write(bytes), cli.signal);
    if (stdout.closed) return;
  }
  await abortable(stdout.flush(), cli.signal);
}

/** Whether the bytes go to the terminal, where a progress bar would be drawn over them. */
export function goesToTerminal(target: string | undefined): boolean {
  return (target === undefined || target === '-') && process.stdout.isTTY === true;
}

function isDirectory(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
