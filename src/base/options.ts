import { ChunkjetError } from './errors.js';

type Rule = [wanted: string, fits: (value: unknown) => boolean];

const FLAG: Rule = ['true or false', (value) => typeof value === 'boolean'];
const TEXT: Rule = ['a string', (value) => typeof value === 'string'];
const CALLBACK: Rule = ['a function', (value) => typeof value === 'function'];

/** The options that mean the same in every call, and that nothing else checks. */
const RULES = Object.entries<Rule>({
  signal: ['an AbortSignal', (value) => value === null || typeof (value as AbortSignal).aborted === 'boolean'],
  onProgress: ['a function', (value) => value === null || typeof value === 'function'],
  onUnreadable: CALLBACK,
  boundaries: ['a list of offsets', (value) => typeof value === 'object' && Symbol.iterator in Object(value)],
  version: TEXT,
  token: TEXT,
  ifVersion: TEXT,
  creator: TEXT,
  ifAbsent: FLAG,
  overwrite: FLAG,
  dryRun: FLAG,
  history: FLAG,
  includeHistory: FLAG,
  includeDeleted: FLAG,
  ignoreDeletes: FLAG,
});

/**
 * Refuses what would read as an object without fields, such as a string, a Date or a promise.
 * @internal
 */
export function checkFields(value: unknown, what: string): void {
  if (typeOf(value) !== 'Object') throw wrongType(what, 'a plain object', value);
}

/**
 * For callers without types: a condition or a version that went unnoticed would change or return the wrong thing.
 * @internal
 */
export function checkOptions(options: object, what = 'The options'): void {
  checkFields(options, what);
  for (const [name, [wanted, fits]] of RULES) {
    const value = (options as Record<string, unknown>)[name];
    if (value !== undefined && !fits(value)) throw wrongType(`The option ${name}`, wanted, value);
  }
}

function typeOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

function wrongType(what: string, wanted: string, found: unknown): ChunkjetError {
  return new ChunkjetError('INVALID_ARGUMENT', `${what} must be ${wanted}, not a value of type ${typeOf(found)}.`);
}
