import { invalidArgument } from '../../store/errors.js';
import type { Bytes } from '../paths.js';
import { checkPatterns, Patterns } from '../patterns.js';

/** Neighbouring patterns that all choose, or all take back. */
interface Group {
  chooses: boolean;
  first: number;
  patterns: Patterns;
}

/** What a restore is limited to. The last pattern that matches a name, or a directory above it, decides. */
export class Includes {
  /** No patterns were given, so everything is chosen. */
  readonly isEverything: boolean;
  readonly #given: readonly string[];
  /** Last first. */
  readonly #groups: Group[] = [];
  readonly #used = new Set<number>();

  constructor(patterns: readonly string[] | undefined) {
    this.isEverything = patterns === undefined;
    this.#given = patterns ?? [];
    checkPatterns(this.#given);
    if (patterns?.length === 0)
      throw invalidArgument('The list to include is empty. Leave it out to restore everything.');
    const chooses = this.#given.map((pattern) => !pattern.startsWith('!'));
    for (let first = 0, end = 1; first < chooses.length; first = end++) {
      while (chooses[end] === chooses[first]) end++;
      const bodies = this.#given
        .slice(first, end)
        .map((pattern) => pattern.replace(/^!(!?)/, (_, again) => again && '\\!'));
      this.#groups.unshift({ chooses: chooses[first] === true, first, patterns: new Patterns(bodies) });
    }
  }

  /** The patterns that have decided nothing so far. */
  get unused(): string[] {
    return this.#given.filter((_, index) => !this.#used.has(index));
  }

  chooses(key: Bytes, isDirectory: boolean): boolean {
    if (this.isEverything || key === '') return this.isEverything;
    for (const { chooses, first, patterns } of this.#groups) {
      const index = patterns.indexOfMatch(key, isDirectory);
      if (index === undefined) continue;
      this.#used.add(first + index);
      return chooses;
    }
    return false;
  }
}
