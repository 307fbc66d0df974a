import { messageOf, quote } from '../../base/errors.js';
import { checkBucketName, MAX_NAME_BYTES } from '../../compat/names.js';
import { LEGACY_PARAMETERS } from '../auth/authenticate.js';
import type { Call, Operation } from '../call.js';
import { notImplemented, S3Error } from '../errors.js';
import * as buckets from './buckets.js';
import { completeMultipartUpload } from './complete-upload.js';
import { COPY_SOURCE, copyObject } from './copy-object.js';
import { deleteObject, deleteObjects } from './delete-objects.js';
import { getObject, getObjectTagging, OVERRIDES } from './get-object.js';
import { listObjects, listObjectsV2 } from './list-objects.js';
import { listObjectVersions } from './list-versions.js';
import { putObject } from './put-object.js';
import * as uploads from './uploads.js';

/** The name, the method, the parameter or header that selects it, and the other parameters that it takes. */
type Row = [name: string, method: string, selectors: string[], run: Operation['run'], parameters?: string[]];

const LISTING = ['prefix', 'delimiter', 'encoding-type'];
const READING = ['versionId', 'partNumber', ...OVERRIDES];
const PAGING_V2 = ['max-keys', 'continuation-token', 'start-after', 'fetch-owner'];
const PAGING_VERSIONS = ['max-keys', 'key-marker', 'version-id-marker'];
const PAGING_UPLOADS = ['max-uploads', 'key-marker', 'upload-id-marker'];

const ON_SERVICE: Row[] = [
  ['ListBuckets', 'GET', [], buckets.listBuckets, ['prefix', 'max-buckets', 'continuation-token']],
];

const ON_BUCKET: Row[] = [
  ['GetBucketLocation', 'GET', ['location'], buckets.getBucketLocation],
  ['GetBucketVersioning', 'GET', ['versioning'], buckets.getBucketVersioning],
  ['ListObjectVersions', 'GET', ['versions'], listObjectVersions, [...LISTING, ...PAGING_VERSIONS]],
  ['ListMultipartUploads', 'GET', ['uploads'], uploads.listMultipartUploads, [...LISTING, ...PAGING_UPLOADS]],
  ['ListObjectsV2', 'GET', ['list-type'], listObjectsV2, [...LISTING, ...PAGING_V2]],
  ['ListObjects', 'GET', [], listObjects, [...LISTING, 'max-keys', 'marker']],
  ['HeadBucket', 'HEAD', [], buckets.headBucket],
  ['PutBucketVersioning', 'PUT', ['versioning'], buckets.putBucketVersioning],
  ['CreateBucket', 'PUT', [], buckets.createBucket],
  ['DeleteObjects', 'POST', ['delete'], deleteObjects],
  ['DeleteBucket', 'DELETE', [], buckets.deleteBucket],
];

const ON_OBJECT: Row[] = [
  ['ListParts', 'GET', ['uploadId'], uploads.listParts, ['max-parts', 'part-number-marker']],
  ['GetObjectTagging', 'GET', ['tagging'], getObjectTagging, ['versionId']],
  ['GetObject', 'GET', [], getObject, READING],
  ['HeadObject', 'HEAD', [], getObject, READING],
  ['UploadPartCopy', 'PUT', ['uploadId', COPY_SOURCE], uploads.uploadPartCopy, ['partNumber']],
  ['UploadPart', 'PUT', ['uploadId'], uploads.uploadPart, ['partNumber']],
  ['CopyObject', 'PUT', [COPY_SOURCE], copyObject],
  ['PutObject', 'PUT', [], putObject],
  ['CreateMultipartUpload', 'POST', ['uploads'], uploads.createMultipartUpload],
  ['CompleteMultipartUpload', 'POST', ['uploadId'], completeMultipartUpload],
  ['AbortMultipartUpload', 'DELETE', ['uploadId'], uploads.abortMultipartUpload],
  ['DeleteObject', 'DELETE', [], deleteObject, ['versionId']],
];

/** Headers that ask for what the gateway cannot give, each with the values that ask for nothing. */
const UNSUPPORTED: [name: RegExp, harmless: RegExp][] = [
  [/^x-amz-acl$/, /^(private|bucket-owner-full-control|)$/],
  [/^x-amz-storage-class$/, /^(STANDARD|)$/],
  [/^x-amz-bucket-object-lock-enabled$/, /^false$/i],
  [/^x-amz-(copy-source-)?server-side-encryption/, /^$/],
  [/^x-amz-(source-)?expected-bucket-owner$/, /^$/],
  [/^x-amz-(grant-|object-lock-|if-match-|tagging$|website-redirect-location$|write-offset-bytes$|mfa$)/, /^$/],
  // A misspelt x-chunkjet-roles must not leave an object open. s3cmd sends back the headers that a read gave it.
  [/^x-chunkjet-(?!(roles|session|owner|creator)$)/, /^$/],
];

/** Refuses every parameter that it does not know: `PUT key?acl` must never be taken for a put of the key. */
export function chooseOperation(call: Call): Operation {
  const { exchange, query, headers, bucketName, key } = call;
  const has = (selector: string): boolean => (selector === COPY_SOURCE ? headers : query).has(selector);
  const rows = key ? ON_OBJECT : exchange.path === '/' ? ON_SERVICE : ON_BUCKET;
  const row = rows.find(([, method, selectors]) => method === exchange.method && selectors.every(has));
  if (!row) throw notImplemented(`This ${exchange.method} request`);
  const [name, method, selectors, run, parameters = []] = row;
  const known = [...selectors, ...parameters, ...LEGACY_PARAMETERS, 'x-id'];
  for (const parameter of query.keys()) {
    if (!known.includes(parameter) && !/^x-(amz|chunkjet)-/i.test(parameter))
      throw notImplemented(`${method} with the parameter ${quote(parameter)}`);
  }
  for (const [header, value] of headers) {
    if (UNSUPPORTED.some(([pattern, harmless]) => pattern.test(header) && !harmless.test(value)))
      throw notImplemented(`The header ${quote(header)}`);
  }
  if (rows !== ON_SERVICE) checkNames(bucketName, key, method);
  return { name, run, writes: method !== 'GET' && method !== 'HEAD' };
}

function checkNames(bucket: string, key: string, method: string): void {
  try {
    checkBucketName(bucket);
  } catch (error) {
    throw new S3Error('InvalidBucketName', messageOf(error));
  }
  // Other NATS clients write longer names, which can be read and deleted.
  if ((method === 'PUT' || method === 'POST') && Buffer.byteLength(key) > MAX_NAME_BYTES)
    throw new S3Error('KeyTooLongError', `A key has at most ${MAX_NAME_BYTES} bytes.`);
}
