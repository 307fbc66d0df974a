import { hasCode } from '../../base/errors.js';
import type { Bucket } from '../../store/bucket.js';
import { findTarget } from '../../store/objects/find.js';
import type { ObjectInfo } from '../../store/objects/object-info.js';
import type { Call } from '../call.js';
import { S3Error } from '../errors.js';
import type { XmlFields } from '../http/xml.js';
import { etagOf, ownershipOf, userElement } from '../objects/attributes.js';
import { Listing, type Page } from './paging.js';

const NOT_AN_OBJECT = ['OBJECT_NOT_FOUND', 'BUCKET_NOT_FOUND', 'VERSION_NOT_FOUND', 'WRONG_KIND', 'LINK_LOOP'];

export async function listObjects(call: Call): Promise<void> {
  const listing = new Listing(call, 'max-keys');
  const marker = call.query.get('marker') ?? '';
  const { page, fields } = await list(call, listing, marker, true);
  call.exchange.sendXml('ListBucketResult', {
    Marker: listing.encode(marker),
    NextMarker: page.isTruncated ? listing.encode(page.last?.name) : undefined,
    ...fields,
  });
}

export async function listObjectsV2(call: Call): Promise<void> {
  const listing = new Listing(call, 'max-keys');
  const [token, startAfter] = ['continuation-token', 'start-after'].map((name) => call.query.get(name));
  if (call.query.get('list-type') !== '2') throw new S3Error('InvalidArgument', 'list-type must be 2.');
  const marker = token ? Buffer.from(token, 'base64url').toString() : (startAfter ?? '');
  if (token && Buffer.from(marker).toString('base64url') !== token)
    throw new S3Error('InvalidArgument', 'The continuation token is not one of ours.');
  const { page, fields } = await list(call, listing, marker, call.query.get('fetch-owner') === 'true');
  call.exchange.sendXml('ListBucketResult', {
    KeyCount: page.entries.length + page.prefixes.length,
    StartAfter: listing.encode(startAfter),
    ContinuationToken: token,
    NextContinuationToken: page.isTruncated ? Buffer.from(page.position).toString('base64url') : undefined,
    ...fields,
  });
}

/** What a get of this version would return: a link's target under the link's name, and nothing for a backup. */
export async function asObject({ catalog }: Bucket, info: ObjectInfo): Promise<ObjectInfo | undefined> {
  try {
    const target = info.link ? (await findTarget(catalog, info.name)).info : info;
    return target.kind === 'backup' ? undefined : info.link ? { ...target, name: info.name } : info;
  } catch (error) {
    if (hasCode(error, ...NOT_AN_OBJECT)) return undefined;
    throw error;
  }
}

export function objectFields(info: ObjectInfo): XmlFields {
  return { LastModified: info.modified, ETag: etagOf(info), Size: info.size, StorageClass: 'STANDARD' };
}

async function list(
  call: Call,
  listing: Listing,
  marker: string,
  withOwner: boolean,
): Promise<{ page: Page<ObjectInfo>; fields: XmlFields }> {
  const bucket = await call.bucket();
  async function* objects(): AsyncGenerator<ObjectInfo> {
    const options = { prefix: listing.prefix, after: marker || undefined, signal: call.exchange.signal };
    for await (const info of bucket.list(options)) {
      const object = await asObject(bucket, info);
      if (object) yield object;
    }
  }
  const page = await listing.page(objects(), marker);
  const contents = page.entries.map((info) => ({
    Key: listing.encode(info.name),
    ...objectFields(info),
    // In whole seconds, as a get has it, or `aws s3 sync --exact-timestamps` would fetch everything each time.
    LastModified: new Date(info.modified.toUTCString()),
    Owner: withOwner ? userElement(ownershipOf(info).owner) : undefined,
  }));
  return { page, fields: { Name: bucket.name, MaxKeys: listing.size, Contents: contents, ...listing.fields(page) } };
}
