import { forEachLimited } from '../../base/async.js';
import { hasCode } from '../../base/errors.js';
import type { Bucket } from '../../store/bucket.js';
import { checkReadableName } from '../../store/objects/find.js';
import type { Item } from '../../store/objects/item.js';
import type { Draft } from '../../store/versions/draft.js';
import type { Principal } from '../auth/principals.js';
import type { Call } from '../call.js';
import { notImplemented, toS3Error } from '../errors.js';
import { elementsOf, malformedXml, textOf, type XmlFields } from '../http/xml.js';
import { checkAccess } from '../objects/access.js';
import { fitsEtag, nothingToMatch, preconditionFailed } from '../objects/conditions.js';
import { deleteVersion } from '../objects/delete-version.js';
import { encodeValue } from '../objects/metadata.js';
import { Versioning } from '../objects/versioning.js';

interface Target {
  key: string;
  versionId: string | undefined;
  etag: string | undefined;
}

const KEYS_AT_ONCE = 16;

export async function deleteObject(call: Call): Promise<void> {
  const target = { key: call.key, versionId: call.query.get('versionId'), etag: call.headers.get('if-match') };
  call.exchange.send(204, await remove(call.principal, await call.bucket(), target));
}

export async function deleteObjects(call: Call): Promise<void> {
  const bucket = await call.bucket();
  const request = await call.xml('Delete');
  const objects = elementsOf(request, 'Object');
  const { keysPerDelete } = call.shared.limits;
  if (objects.length === 0 || objects.length > keysPerDelete) throw malformedXml(`name 1 to ${keysPerDelete} objects`);
  // The versions of one key go one after another, since each may make the next current.
  const byKey = new Map<string, Target[]>();
  for (const object of objects) {
    const [key, versionId, etag] = ['Key', 'VersionId', 'ETag'].map((name) => textOf(object, name));
    if (key === undefined) throw malformedXml('an Object has no Key');
    if (textOf(object, 'Size') ?? textOf(object, 'LastModifiedTime')) throw notImplemented('Deleting by size or time');
    byKey.set(key, [...(byKey.get(key) ?? []), { key, versionId: versionId?.trim() || undefined, etag }]);
  }
  const [deleted, errors]: [XmlFields[], XmlFields[]] = [[], []];
  let fault: unknown;
  const removeAll = async (targets: Target[]): Promise<void> => {
    for (const target of targets) {
      const named = { Key: target.key, VersionId: target.versionId };
      try {
        const headers = await remove(call.principal, bucket, target);
        const marker = headers['x-amz-delete-marker'];
        deleted.push({ ...named, DeleteMarker: marker, DeleteMarkerVersionId: marker && headers['x-amz-version-id'] });
      } catch (error) {
        const { code, message, status } = toS3Error(error);
        if (status >= 500) fault ??= error;
        errors.push({ ...named, Code: code, Message: message });
      }
    }
  };
  await call.exchange.patiently(forEachLimited(byKey.values(), KEYS_AT_ONCE, removeAll));
  const isQuiet = textOf(request, 'Quiet')?.trim().toLowerCase() === 'true';
  call.exchange.sendXml('DeleteResult', { Deleted: isQuiet ? [] : deleted, Error: errors });
  // The client has its answer, and the log is yet to hear the cause.
  if (fault) throw fault;
}

/** Returns the headers that say what was deleted. */
async function remove(principal: Principal, bucket: Bucket, target: Target): Promise<Record<string, string>> {
  const { key, versionId, etag } = target;
  checkReadableName(key);
  const versioning = Versioning.of(bucket);
  const check = (info: Item['info'] | undefined): void => {
    checkAccess(principal, info);
    if (etag === undefined) return;
    if (!info) throw nothingToMatch();
    if (!fitsEtag(etag, info)) throw preconditionFailed();
  };
  if (versionId !== undefined && versioning.status) {
    const gone = await deleteVersion(principal, bucket, key, versionId, check);
    return gone ? versioning.headers(gone) : { 'x-amz-version-id': encodeValue(versionId) };
  }
  if (versionId !== undefined && versionId !== 'null') return {};
  if (versioning.status) {
    // S3 adds a marker even where there is nothing to delete.
    const plan = (current: Item | undefined): Draft => {
      if (!current && seen.head && etag !== undefined) throw preconditionFailed();
      check(current?.info);
      return { change: 'delete', meta: {}, creator: principal.user };
    };
    const seen = await bucket.catalog.resolve(key);
    if (!seen.item) return versioning.headers((await bucket.catalog.commit(key, plan, { seen })).info);
  }
  try {
    return versioning.headers(await bucket.delete(key, { check, creator: principal.user }));
  } catch (error) {
    if (hasCode(error, 'OBJECT_NOT_FOUND')) return {};
    throw error;
  }
}
