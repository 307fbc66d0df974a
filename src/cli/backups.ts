import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { readEscapes } from '../backup/paths.js';
import { looksLikeWindowsPath } from '../backup/patterns.js';
import { quote } from '../base/errors.js';
import {
  type BackupFile,
  type FileDifference,
  type FileProblem,
  type FileProgress,
  readExcludeFile,
} from '../index.js';
import type { Session } from './session.js';
import { formatSize, plural } from './text.js';
import { repeated, usageError } from './values.js';

export interface ExcludeFlags {
  exclude?: string[];
  excludeFrom?: string[];
}

const TYPE_LETTERS = { file: '-', directory: 'd', symlink: 'l' };

export function addExcludeFlags(command: Command): Command {
  return command
    .option('--exclude <GLOB>', 'leave out what matches, written as in a .gitignore (repeatable)', repeated)
    .option('--exclude-from <FILE>', 'read such patterns from a file, one a line (repeatable)', repeated);
}

/** The flags come after the files, so that they can overrule them. */
export async function excludesOf(cli: Session, { exclude = [], excludeFrom = [] }: ExcludeFlags): Promise<string[]> {
  const onWarning = ({ message }: { message: string }): void => cli.warn(message);
  const lists = await Promise.all(excludeFrom.map((file) => readExcludeFile(file, { onWarning })));
  warnOfBackslashes(cli, exclude);
  return [...lists.flat(), ...exclude];
}

export function warnOfBackslashes(cli: Session, patterns: string[] = []): void {
  for (const pattern of patterns.filter(looksLikeWindowsPath))
    cli.warn(`${quote(pattern)} has a backslash, which only escapes what follows. Separate directories with /.`);
}

/** Node reads a byte of an argument that is not UTF-8 as U+FFFD, which would name another directory. */
export function directoryOf(typed: string): string {
  if (existsSync(typed)) return typed;
  if (!typed.includes('\ufffd')) return readEscapes(typed);
  throw usageError(`${quote(typed)} is not UTF-8. Type each such byte as an escape, such as \\udce9 for 0xe9.`);
}

/** Absent unless it would be seen, since totals take a pass of their own. */
export function fileProgress(cli: Session, label: string): ((progress: FileProgress) => void) | undefined {
  if (!cli.progress.enabled) return undefined;
  const show = cli.progress.transfer(label);
  return (progress) => {
    const { files, totalFiles } = progress;
    show(progress, totalFiles === undefined ? plural(files, 'file') : `${files}/${plural(totalFiles, 'file')}`);
  };
}

/** Warns of each problem and sets the exit code. Returns the summary's last line, if it needs one. */
export function reportProblems(cli: Session, problems: FileProblem[], what: string, code: number): string[] {
  if (problems.length === 0) return [];
  for (const { message } of problems) cli.warn(message);
  cli.exitWith(code);
  return [`The ${what} is incomplete: ${plural(problems.length, 'problem')}.`];
}

export function fileLine({ type, mode, size, modified, path, target, inconsistent }: BackupFile): string {
  const name = type === 'directory' ? `${path}/` : target === undefined ? path : `${path} -> ${target}`;
  const amount = (type === 'file' ? formatSize(size) : '').padStart(10);
  return `${TYPE_LETTERS[type]} ${mode.toString(8).padStart(4, '0')}  ${modified.toISOString()}  ${amount}  ${name}${inconsistent ? '  (changed while it was read)' : ''}`;
}

export function differenceLine({ change, path, aspects, before, after }: FileDifference): string {
  const name = (after ?? before)?.type === 'directory' ? `${path}/` : path;
  return `${change.padEnd(7)}  ${name}${aspects.length > 0 ? `  (${aspects.join(', ')})` : ''}`;
}
