import { KiB } from '../base/bytes.js';
import { ChunkjetError, quote } from '../base/errors.js';
import { checkFields } from '../base/options.js';
import { type Check, isText, listOf, mapOf, optional, shape } from '../base/stored-json.js';

/** What a caller may say about an object. In an update, a field that is given replaces the old one whole. */
export interface ObjectMeta {
  description?: string | undefined;
  headers?: Record<string, string | string[]> | undefined;
  metadata?: Record<string, string> | undefined;
}

/** @internal */
export interface CheckedMeta {
  description?: string | undefined;
  headers?: Record<string, string[]> | undefined;
  metadata?: Record<string, string> | undefined;
}

const MAX_META_BYTES = 16 * KiB;

/**
 * Whether a stored value is a {@link CheckedMeta}.
 * @internal
 */
export const isStoredMeta: Check = shape({
  description: optional(isText),
  headers: optional(mapOf(listOf(isText))),
  metadata: optional(mapOf(isText)),
});

/** @internal */
export function isReservedHeader(name: string): boolean {
  return name.toLowerCase().startsWith('chunkjet-');
}

/**
 * Checks a caller's metadata and returns a copy of the fields that were given.
 * @internal
 */
export function checkMeta(given: ObjectMeta): CheckedMeta {
  checkFields(given, 'What holds the description, headers and metadata');
  const { description, headers, metadata } = given;
  const checked: CheckedMeta = {};
  if (description !== undefined) checked.description = checkText(description, 'The description');
  if (headers !== undefined) checked.headers = mapFields(headers, 'headers', checkHeader);
  if (metadata !== undefined) checked.metadata = checkTextFields(metadata, 'metadata');
  return checkMetaSize(checked, {});
}

/**
 * Returns `meta` if it is within the limit, or no larger than the `old` that it replaces: other clients have no limit.
 * @internal
 */
export function checkMetaSize(meta: CheckedMeta, old: CheckedMeta): CheckedMeta {
  const bytes = sizeOf(meta);
  if (bytes > MAX_META_BYTES && bytes > sizeOf(old)) {
    throw new ChunkjetError(
      'LIMIT_EXCEEDED',
      `The description, headers and metadata take ${bytes} bytes; the limit is ${MAX_META_BYTES}. Put larger values in an object.`,
    );
  }
  return meta;
}

function sizeOf({ description, headers, metadata }: CheckedMeta): number {
  return Buffer.byteLength(JSON.stringify({ description, headers, metadata }));
}

/** @internal */
export function checkTextFields(fields: Record<string, string>, what: string): Record<string, string> {
  return mapFields(fields, what, (key, value) => checkText(value, `The value of ${quote(key)} in the ${what}`));
}

function mapFields<T, R>(
  fields: Record<string, T>,
  what: string,
  map: (key: string, value: T) => R,
): Record<string, R> {
  checkFields(fields, `The ${what}`);
  if (Symbol.iterator in fields) {
    throw invalid(`The ${what} must be a plain object of names and values.`);
  }
  return Object.fromEntries(
    Object.entries(fields).map(([key, value]) => {
      if (checkText(key, `A name in the ${what}`) === '') throw invalid(`A name in the ${what} is empty.`);
      return [key, map(key, value)];
    }),
  );
}

function checkHeader(name: string, value: string | string[]): string[] {
  if (isReservedHeader(name)) {
    throw invalid(`The header ${quote(name)} is reserved: names that start with "Chunkjet-" belong to the store.`);
  }
  if (!/^[!-9;-~]+$/.test(name))
    throw invalid(`The header name ${quote(name)} must be ASCII without spaces or colons.`);
  return (Array.isArray(value) ? value : [value]).map((text) => {
    if (typeof text === 'string' && /^[\t -~]*$/.test(text)) return text;
    throw invalid(
      `The header ${quote(name)} must be printable ASCII, which every NATS client can read. Put other text in the metadata.`,
    );
  });
}

function checkText(value: unknown, what: string): string {
  if (typeof value !== 'string' || /\p{Surrogate}/u.test(value))
    throw invalid(`${what} must be a string of valid Unicode.`);
  return value;
}

function invalid(message: string): ChunkjetError {
  return new ChunkjetError('INVALID_ARGUMENT', message);
}
