import { createHash } from 'node:crypto';
import type { XmlElement } from '@rgrove/parse-xml';
import { mapOrdered, toArray } from '../../base/async.js';
import { hasCode } from '../../base/errors.js';
import type { Bucket } from '../../store/bucket.js';
import type { Transaction } from '../../store/edits/transaction.js';
import type { Item } from '../../store/objects/item.js';
import type { ObjectInfo } from '../../store/objects/object-info.js';
import { uriEncodePath } from '../auth/signature.js';
import type { Call } from '../call.js';
import { S3Error } from '../errors.js';
import { statedChecksum } from '../http/body.js';
import { type Checksum, checksumElement, checksumElementName, checksumType, joinChecksums } from '../http/checksums.js';
import { elementsOf, malformedXml, textOf } from '../http/xml.js';
import { checkAccess, WriteGuard } from '../objects/access.js';
import { type ContentFacts, etagOf, factsOf } from '../objects/attributes.js';
import { assemble } from '../objects/clone.js';
import { fitsEtag, writeCondition } from '../objects/conditions.js';
import { Upload } from '../objects/upload.js';
import { Versioning } from '../objects/versioning.js';

interface NamedPart {
  number: number;
  element: XmlElement;
}

const PARTS_AT_ONCE = 32;

export async function completeMultipartUpload(call: Call): Promise<void> {
  const { exchange, key, principal } = call;
  const id = call.query.get('uploadId') ?? '';
  const bucket = await call.bucket();
  // Here the checksum headers speak of the object, not of the request's body.
  const stated = statedChecksum(call.headers);
  if (stated) call.headers.delete(`x-amz-checksum-${stated.algorithm}`);
  const named = namedParts(await call.xml('CompleteMultipartUpload'), call.shared.limits.parts);
  let upload: Upload;
  try {
    upload = await Upload.open(bucket, principal, key, id);
  } catch (error) {
    // A client that lost the answer asks again.
    const made = hasCode(error, 'NoSuchUpload') ? (await bucket.catalog.resolve(key)).item?.info : undefined;
    if (!made || factsOf(made).upload !== id) throw error;
    checkAccess(principal, made);
    return answer(call, bucket, made);
  }
  answer(call, bucket, await exchange.patiently(complete(call, bucket, upload, named, stated)));
  await upload.deleteParts(named);
}

async function complete(
  call: Call,
  { catalog }: Bucket,
  upload: Upload,
  named: NamedPart[],
  stated: Checksum | undefined,
): Promise<ObjectInfo> {
  const parts = await toArray(mapOrdered(named, PARTS_AT_ONCE, (part) => findPart(upload, part)));
  const { minPartBytes } = call.shared.limits;
  if (parts.slice(0, -1).some(({ info }) => info.size < minPartBytes))
    throw new S3Error('EntityTooSmall', `Each part but the last must have at least ${minPartBytes} bytes.`);
  const size = parts.reduce((sum, { info }) => sum + info.size, 0);
  if (Number(call.headers.get('x-amz-mp-object-size') ?? size) !== size)
    throw new S3Error('InvalidRequest', `The parts have ${size} bytes, which is not what x-amz-mp-object-size says.`);
  const facts = factsOfWhole(upload, parts, stated, call.headers.get('x-amz-checksum-type') === 'FULL_OBJECT');
  const guard = new WriteGuard(call.principal, upload.plan.roles, writeCondition(call.headers));
  const fill = async (transaction: Transaction): Promise<void> => {
    for (const part of parts) {
      guard.inherit(part.info);
      await transaction.copyItem(part);
    }
  };
  const info = await assemble(call.principal, { catalog, name: call.key, meta: upload.meta, guard }, fill, () => facts);
  await upload.end();
  return info;
}

function namedParts(request: XmlElement, limit: number): NamedPart[] {
  const parts = elementsOf(request, 'Part').map((element) => ({
    element,
    number: Number(textOf(element, 'PartNumber')),
  }));
  if (parts.length === 0) throw malformedXml('it names no part');
  for (const [index, { number }] of parts.entries()) {
    if (!Number.isInteger(number) || number < 1 || number > limit)
      throw new S3Error('InvalidPart', `Part numbers run from 1 to ${limit}.`);
    if (number <= (parts[index - 1]?.number ?? 0))
      throw new S3Error('InvalidPartOrder', 'The parts must be in ascending order.');
  }
  return parts;
}

async function findPart(upload: Upload, { number, element }: NamedPart): Promise<Item> {
  const { item } = await upload.catalog.resolve(upload.partName(number));
  const checksum = item && factsOf(item.info).checksum;
  const stated = checksum && textOf(element, checksumElementName(checksum.algorithm))?.trim();
  const etag = textOf(element, 'ETag') ?? '';
  if (item && !etag.includes('*') && fitsEtag(etag, item.info) && (!stated || stated === checksum?.value)) return item;
  throw new S3Error('InvalidPart', `Part ${number} has not been uploaded, or has another ETag or checksum.`);
}

function factsOfWhole(upload: Upload, parts: Item[], stated: Checksum | undefined, ofBytes: boolean): ContentFacts {
  const md5 = createHash('md5');
  for (const { info } of parts) md5.update(etagOf(info).slice(1, -1), 'hex');
  const algorithm = upload.plan.algorithm ?? stated?.algorithm;
  const sums = parts.flatMap(({ info }) => {
    const { checksum } = factsOf(info);
    return checksum && checksum.algorithm === algorithm ? [{ value: checksum.value, length: info.size }] : [];
  });
  const isOfBytes = upload.plan.algorithm ? upload.plan.checksumOfBytes === true : ofBytes;
  const checksum = algorithm && sums.length === parts.length ? joinChecksums(algorithm, sums, isOfBytes) : undefined;
  const bare = (each: Checksum | undefined): string => `${each?.algorithm} ${each?.value.replace(/-\d+$/, '')}`;
  if (stated && bare(stated) !== bare(checksum))
    throw new S3Error('BadDigest', `The parts do not add up to the ${stated.algorithm} checksum that was given.`);
  return { etag: `${md5.digest('hex')}-${parts.length}`, checksum, upload: upload.id };
}

function answer({ exchange, key }: Call, bucket: Bucket, info: ObjectInfo): void {
  const { checksum } = factsOf(info);
  const result = {
    Location: exchange.origin + uriEncodePath(`/${bucket.name}/${key}`),
    Bucket: bucket.name,
    Key: key,
    ETag: etagOf(info),
    ...checksumElement(checksum),
    ChecksumType: checksum && checksumType(checksum),
  };
  exchange.sendXml('CompleteMultipartUploadResult', result, Versioning.of(bucket).headers(info));
}
