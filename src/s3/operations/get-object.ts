import type { ByteRange } from '../../base/range.js';
import { download } from '../../store/objects/get.js';
import type { Item } from '../../store/objects/item.js';
import type { ObjectInfo } from '../../store/objects/object-info.js';
import { uriEncode } from '../auth/signature.js';
import type { Call } from '../call.js';
import { notImplemented, S3Error } from '../errors.js';
import { checksumHeaders } from '../http/checksums.js';
import { ROLES_HEADER, readable } from '../objects/access.js';
import { etagOf, factsOf, ownershipOf } from '../objects/attributes.js';
import { isWanted } from '../objects/conditions.js';
import { encodeValue, escapeHeader, headersOfMeta, STORED_HEADERS } from '../objects/metadata.js';
import { findVersion, Versioning } from '../objects/versioning.js';

export const OVERRIDES: string[] = STORED_HEADERS.map((name) => `response-${name.toLowerCase()}`);

/** Also answers HEAD. */
export async function getObject(call: Call): Promise<void> {
  const { item, versionHeaders } = await find(call);
  await sendObject(call, item, versionHeaders);
}

/** No object has tags, since none can be set. Clients ask before they copy. */
export async function getObjectTagging(call: Call): Promise<void> {
  call.exchange.sendXml('Tagging', { TagSet: {} }, (await find(call)).versionHeaders);
}

export async function sendObject(call: Call, item: Item, more: Record<string, string>): Promise<void> {
  const { exchange } = call;
  const { info } = item;
  const validators = { etag: etagOf(info), 'last-modified': info.modified.toUTCString(), ...more };
  if (!isWanted(call.headers, info)) return exchange.send(304, validators);
  const range = rangeOf(call, info, validators);
  const bytes = download(item, { range, signal: exchange.signal });
  const wantsChecksum = bytes.length === info.size && call.headers.get('x-amz-checksum-mode') === 'ENABLED';
  const { owner, roles } = ownershipOf(info);
  const headers = {
    ...headersOfMeta(info),
    ...overrides(call),
    ...validators,
    ...(wantsChecksum && checksumHeaders(factsOf(info).checksum)),
    'accept-ranges': 'bytes',
    'content-length': bytes.length,
    'content-range': range && `bytes ${range.offset}-${range.offset + bytes.length - 1}/${info.size}`,
    'x-chunkjet-owner': owner && uriEncode(owner),
    'x-chunkjet-creator': info.creator && uriEncode(info.creator),
    [ROLES_HEADER]: encodeValue(roles.join(',')) || undefined,
  };
  const status = range ? 206 : 200;
  if (exchange.method === 'HEAD') return exchange.send(status, headers);
  await call.shared.transfers.run(exchange, bytes.length, () => exchange.stream(status, headers, bytes.pieces()));
}

async function find(call: Call): Promise<{ item: Item; versionHeaders: Record<string, string> }> {
  const bucket = await call.bucket();
  const found = await findVersion(bucket, call.key, call.query.get('versionId'));
  const item = await readable(call.principal, bucket.catalog, found);
  return { item, versionHeaders: Versioning.of(bucket).headers(found.info) };
}

/** As in S3, a header that is not one valid range is ignored. */
function rangeOf(call: Call, { size }: ObjectInfo, validators: Record<string, string>): ByteRange | undefined {
  // An object is stored whole, however it was uploaded.
  const part = call.count('partNumber');
  if (part !== undefined) {
    if (call.headers.has('range')) throw new S3Error('InvalidRequest', 'Give a range or a part number, not both.');
    if (part !== 1) throw notImplemented('Reading a part other than the first');
    return size > 0 ? { offset: 0, length: size } : undefined;
  }
  const ifRange = call.headers.get('if-range');
  if (ifRange !== undefined && ifRange !== validators.etag && ifRange !== validators['last-modified']) return undefined;
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(call.headers.get('range') ?? '') ?? [];
  if ((!first && !last) || (first && last && Number(last) < Number(first))) return undefined;
  const offset = first ? Number(first) : Math.max(0, size - Number(last));
  if (offset >= size)
    throw new S3Error('InvalidRange', `The object has only ${size} bytes.`, { 'content-range': `bytes */${size}` });
  return { offset, length: (first && last ? Math.min(size, Number(last) + 1) : size) - offset };
}

function overrides({ query }: Call): Record<string, string> {
  const given = [...query].filter(([name]) => OVERRIDES.includes(name));
  return Object.fromEntries(given.map(([name, value]) => [name.slice('response-'.length), escapeHeader(value)]));
}
