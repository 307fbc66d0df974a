import { isUtf8 } from 'node:buffer';
import { hasCode, messageOf } from '../../base/errors.js';
import { type CheckedMeta, checkMeta } from '../../compat/object-meta.js';
import type { ObjectInfo } from '../../store/objects/object-info.js';
import { S3Error } from '../errors.js';

const USER_PREFIX = 'x-amz-meta-';

/** The headers that S3 keeps with an object. */
export const STORED_HEADERS: string[] = [
  'Content-Type',
  'Cache-Control',
  'Content-Disposition',
  'Content-Encoding',
  'Content-Language',
  'Expires',
];

export function metaOfRequest(given: Map<string, string>): CheckedMeta {
  const headers = STORED_HEADERS.map((name): [string, string] => {
    const value = given.get(name.toLowerCase()) ?? '';
    const isFraming = (coding: string): boolean => name === 'Content-Encoding' && coding.trim() === 'aws-chunked';
    const kept = value.split(',').filter((coding) => !isFraming(coding));
    return [name, escapeHeader(decodeValue(kept.join(',')).trim())];
  }).filter(([, value]) => value !== '');
  const metadata = [...given]
    .filter(([name]) => name.startsWith(USER_PREFIX))
    .map(([name, value]): [string, string] => [name.slice(USER_PREFIX.length), decodeValue(value)]);
  const ifAny = (fields: [string, string][]): Record<string, string> | undefined =>
    fields.length > 0 ? Object.fromEntries(fields) : undefined;
  try {
    return checkMeta({ headers: ifAny(headers), metadata: ifAny(metadata) });
  } catch (error) {
    throw hasCode(error, 'LIMIT_EXCEEDED') ? new S3Error('MetadataTooLarge', messageOf(error)) : error;
  }
}

export function headersOfMeta({ headers, metadata }: ObjectInfo): Record<string, string> {
  const result: Record<string, string> = { 'content-type': 'binary/octet-stream' };
  for (const [name, values] of Object.entries(headers)) {
    const lower = name.toLowerCase();
    if (STORED_HEADERS.some((stored) => stored.toLowerCase() === lower)) result[lower] = encodeValue(values.join(', '));
  }
  let missing = 0;
  for (const [name, value] of Object.entries(metadata)) {
    if (/^[\w!#$%&'*+.^`|~-]+$/.test(name)) result[USER_PREFIX + name.toLowerCase()] = encodeValue(value);
    else result['x-amz-missing-meta'] = String(++missing);
  }
  return result;
}

/** What is not printable ASCII travels as RFC 2047 has it, as in S3. */
export function encodeValue(text: string): string {
  return /^[\t -~]*$/.test(text) ? text : `=?UTF-8?B?${Buffer.from(text).toString('base64')}?=`;
}

/** For the content headers, whose syntax RFC 2047 would hide. Browsers decode a file's name that is written so. */
export function escapeHeader(text: string): string {
  return text.replace(/[^\t -~]+/g, (run) => encodeURIComponent(run));
}

function decodeValue(latin1: string): string {
  const bytes = Buffer.from(latin1, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : latin1;
}
