import { dirname, resolve } from 'node:path';
import { MiB } from '../base/bytes.js';
import { quote } from '../base/errors.js';
import { readSource } from '../base/source.js';
import { type Check, isCount, isObject, isText, listOf } from '../base/stored-json.js';
import type { NatsOptions } from '../index.js';
import type { GatewayKey } from '../s3/index.js';
import { expandHome } from './global-flags.js';
import { usageError } from './values.js';

/** The file of `serve --config`, with its paths made absolute. docs/s3.md describes it. */
export interface GatewayConfig {
  listen?: string;
  region?: string;
  tls?: { cert: string; key: string };
  tenants: { name: string; store: string; nats?: NatsOptions; keys: GatewayKey[] }[];
}

/** A name that ends in `?` may be left out. */
type Schema = 'text' | 'path' | 'location' | 'seed' | 'number' | 'texts' | [Schema] | { [field: string]: Schema };

const SCHEMA: Schema = {
  'listen?': 'text',
  'region?': 'text',
  'tls?': { cert: 'path', key: 'path' },
  tenants: [
    {
      name: 'text',
      store: 'location',
      'nats?': {
        'credsFile?': 'path',
        'nkey?': 'seed',
        'token?': 'text',
        'user?': 'text',
        'password?': 'text',
        'tls?': { 'caFile?': 'path', 'certFile?': 'path', 'keyFile?': 'path' },
        'domain?': 'text',
        'inboxPrefix?': 'text',
        'timeout?': 'number',
      },
      keys: [{ accessKey: 'text', secretKey: 'text', 'user?': 'text', 'roles?': 'texts' }],
    },
  ],
};

/** What a setting can hold in the place of a path. */
const NOT_A_PATH: Record<string, RegExp> = { location: /:\/\//, seed: /\bS[A-Z2-7]{40,}\b/ };

const MAX_FILE_BYTES = 16 * MiB;

/** No message quotes a value, since any of them may be a secret. */
export async function readGatewayConfig(path: string): Promise<GatewayConfig> {
  const text = await readTextFile(path);
  const refuse = (why: string): never => {
    throw usageError(`In ${quote(path)}, ${why}.`);
  };
  const check = (value: unknown, schema: Schema, where: string): unknown => {
    const expect = (fits: Check, what: string): unknown =>
      fits(value) || refuse(`${where || 'the whole'} must be ${what}`);
    if (Array.isArray(schema)) {
      expect(Array.isArray, 'a list in [ ]');
      return (value as unknown[]).map((each, index) => check(each, schema[0], `${where}[${index}]`));
    }
    if (typeof schema === 'object') {
      expect(isObject, 'an object in { }');
      return checkFields(value as Record<string, unknown>, schema, where);
    }
    if (schema === 'number') return expect(isCount, 'a whole number') && value;
    if (schema === 'texts') return expect(listOf(isText), 'a list of strings') && value;
    expect((given) => typeof given === 'string' && given.trim() !== '', 'a string that is not empty');
    const trimmed = (value as string).trim();
    if (/\p{Cc}/u.test(trimmed)) refuse(`${where} has a control character. Write a backslash as \\\\`);
    const isPath = schema !== 'text' && !NOT_A_PATH[schema]?.test(trimmed);
    return isPath ? resolve(dirname(path), expandHome(trimmed)) : trimmed;
  };
  const checkFields = (given: Record<string, unknown>, schema: Record<string, Schema>, where: string): object => {
    const names = Object.keys(schema).map((name) => name.replace('?', ''));
    const place = (name: string): string => (where ? `${where}.${name}` : name);
    // A misspelt "roles" must not leave a key able to write.
    const unknown = Object.keys(given).find((name) => !names.includes(name));
    if (unknown !== undefined) refuse(`${quote(place(unknown))} is not a setting. Those here are ${names.join(', ')}`);
    const fields = Object.entries(schema).flatMap(([field, inner]) => {
      const name = field.replace('?', '');
      return field !== name && given[name] === undefined ? [] : [[name, check(given[name], inner, place(name))]];
    });
    return Object.fromEntries(fields);
  };
  if (text.trim() === '') refuse('there is nothing. Give "tenants", each with a name, a store and keys');
  const parsed = parseJson(text, refuse);
  const repeated = repeatedName(text);
  if (repeated !== undefined) refuse(`${quote(repeated)} is given twice in one object`);
  return check(parsed, SCHEMA, '') as GatewayConfig;
}

/** JSON.parse keeps the last of two fields of one name, which could drop a key's roles. The text is valid JSON. */
function repeatedName(text: string): string | undefined {
  const open: Set<string>[] = [];
  for (const [token, string, colon] of text.matchAll(/("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}]/g)) {
    if (token === '{') open.push(new Set());
    if (token === '}') open.pop();
    if (!colon) continue;
    const name: string = JSON.parse(string as string);
    if (open.at(-1)?.has(name)) return name;
    open.at(-1)?.add(name);
  }
  return undefined;
}

function parseJson(text: string, refuse: (why: string) => never): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /at position (\d+)/.exec((error as Error).message)?.[1];
    const line = position && ` at line ${text.slice(0, Number(position)).split(/\r\n?|\n/).length}`;
    return refuse(
      `the JSON is not valid${line ?? ''}. Look for a comment, a comma too many, a curly quote or a single backslash`,
    );
  }
}

/** UTF-8 or UTF-16, with or without a byte-order mark. */
export async function readTextFile(path: string): Promise<string> {
  let bytes = Buffer.alloc(0);
  for await (const slice of readSource({ file: path })) {
    bytes = Buffer.concat([bytes, slice]);
    if (bytes.length > MAX_FILE_BYTES) throw usageError(`${quote(path)} is over 16 MiB, too much for settings.`);
  }
  const mark = bytes.toString('hex', 0, 2);
  const encoding = /^(fffe|..00)$/.test(mark) ? 'utf-16le' : /^(feff|00..)$/.test(mark) ? 'utf-16be' : 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw usageError(`${quote(path)} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
  }
}
