import ignore, { type Ignore } from 'ignore';
import { invalidArgument } from '../store/errors.js';
import { type Bytes, pathOf, readEscapes } from './paths.js';

/** The library remembers every path that it is asked about, so it is replaced after this many. */
const PATHS_PER_MATCHER = 4096;
/** A backslash, itself not escaped, at the end or before something that needs no escape. */
const WINDOWS_SEPARATOR = /(?<!\\)\\(?![\\ #!*?[\]])/;

const newMatcher = (): Ignore => ignore({ ignoreCase: false, allowRelativePaths: true });

/** Patterns as in a `.gitignore` at the top of the tree. What is below a directory that matches, matches. */
export class Patterns {
  readonly isEmpty: boolean;
  readonly #rules: Ignore;
  #matcher: Ignore;
  #asked = 0;

  /** A pattern may also spell out the top of the tree, as `./` or as one of `tops`. */
  constructor(patterns: readonly string[] = [], tops: string[] = []) {
    checkPatterns(patterns);
    this.isEmpty = patterns.length === 0;
    this.#rules = newMatcher();
    patterns.forEach((given, index) => {
      // Only a file has comments, and they have been dropped.
      for (const pattern of spellings(readEscapes(given).replace(/^#/, '\\#'), ['.', ...tops]))
        this.#rules.add({ pattern, mark: String(index) });
    });
    this.#matcher = newMatcher().add(this.#rules);
  }

  matches(key: Bytes, isDirectory: boolean): boolean {
    return !this.isEmpty && this.#next().ignores(pathOf(key) + (isDirectory ? '/' : ''));
  }

  /** Which of the patterns matches, by its place among them. */
  indexOfMatch(key: Bytes, isDirectory: boolean): number | undefined {
    const mark = this.#next().checkIgnore(pathOf(key) + (isDirectory ? '/' : '')).rule?.mark;
    return mark === undefined ? undefined : Number(mark);
  }

  #next(): Ignore {
    if (++this.#asked % PATHS_PER_MATCHER === 0) this.#matcher = newMatcher().add(this.#rules);
    return this.#matcher;
  }
}

export function checkPatterns(patterns: readonly string[]): void {
  if (!Array.isArray(patterns) || patterns.some((pattern) => typeof pattern !== 'string'))
    throw invalidArgument('Patterns must be given as an array of strings.');
}

export function looksLikeWindowsPath(pattern: string): boolean {
  return WINDOWS_SEPARATOR.test(readEscapes(pattern));
}

function spellings(pattern: string, tops: string[]): string[] {
  const sign = pattern.startsWith('!') ? '!' : '';
  const body = pattern.slice(sign.length);
  return [pattern, ...tops.filter((top) => body.startsWith(`${top}/`)).map((top) => sign + body.slice(top.length))];
}
