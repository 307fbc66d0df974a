import type { CallOptions } from '../../base/source.js';
import { isObject } from '../../base/stored-json.js';
import { checkTextFields } from '../../compat/object-meta.js';
import { invalidArgument } from '../errors.js';
import type { ObjectInfo } from '../objects/object-info.js';
import { compileMask } from './mask.js';

/** Chooses objects. With nothing given, all. */
export interface ObjectFilter {
  /** Masks for the whole name, of which one must fit: `*` and `?` within a segment, `**` across them, `[a-z]`, `{a,b}`. */
  match?: string | string[] | undefined;
  /** Values that the object's `metadata` must all have. */
  where?: Record<string, string> | undefined;
}

/** Chooses versions of objects. */
export interface Selection extends ObjectFilter, CallOptions {
  /** The versions that were current at this time. Default: now. */
  at?: Date | undefined;
}

/** @internal */
export interface Filter {
  name(name: string): boolean;
  object(info: ObjectInfo): boolean;
}

/** @internal */
export function compileFilter(filter: ObjectFilter): Filter {
  // A mask given in its place would select everything.
  if (!isObject(filter))
    throw invalidArgument('A selection must be an object such as { match: "logs/**" }, or {} for all.');
  const { match, where = {} } = filter;
  const masks = match === undefined ? undefined : [match].flat().map(compileMask);
  const qualifiers = Object.entries(checkTextFields(where, 'qualifiers'));
  return {
    name: (name) => !masks || masks.some((fits) => fits(name)),
    object: ({ metadata }) => qualifiers.every(([key, value]) => metadata[key] === value),
  };
}
