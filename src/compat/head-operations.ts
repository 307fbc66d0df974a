import { backoff, noop } from '../base/async.js';
import { ChunkjetError, hasCode, quote } from '../base/errors.js';
import type { Head, Heads } from './heads.js';
import { linkOf } from './kind.js';
import type { MetaRecord } from './meta-record.js';
import { checkBucketName, checkObjectName } from './names.js';
import { blankRecord, newNuid } from './new-record.js';
import { type CheckedMeta, checkMetaSize, isReservedHeader } from './object-meta.js';

/**
 * Puts a deletion record in a head's place. Returns false if the head was no longer current.
 * @internal
 */
export async function deleteHead(heads: Heads, head: Head): Promise<boolean> {
  const { name, bucket, nuid, mtime, description, metadata } = rewritten(head.record);
  const headers = pickHeaders(head.record, false);
  const deletion = { name, bucket, nuid, mtime, description, headers, metadata, size: 0, chunks: 0, deleted: true };
  try {
    return (await heads.write(deletion, head)) !== undefined;
  } catch (error) {
    if (!hasCode(error, 'BUCKET_FULL', 'STORE_FULL', 'QUOTA_EXCEEDED')) throw error;
  }
  if (!(await heads.remove(head))) return false;
  // It is deleted already. The record only tells watchers, if there is room for it now.
  await heads.write(deletion, undefined).catch(noop);
  return true;
}

/**
 * Replaces the fields that are given. Returns `undefined` if the head was no longer current.
 * @internal
 */
export async function updateHead(heads: Heads, head: Head, meta: CheckedMeta): Promise<Head | undefined> {
  if (head.damage) throw head.damage;
  return heads.write(withMeta(rewritten(head.record), meta), head);
}

/**
 * The record with the fields that are given. The store's own headers stay.
 * @internal
 */
export function withMeta(record: MetaRecord, meta: CheckedMeta): MetaRecord {
  const { description = record.description, metadata = record.metadata } = meta;
  const headers = meta.headers ? { ...meta.headers, ...pickHeaders(record, true) } : record.headers;
  const changed = { ...record, description, headers, metadata };
  checkMetaSize(
    { ...changed, headers: pickHeaders(changed, false) },
    { ...record, headers: pickHeaders(record, false) },
  );
  return changed;
}

/**
 * Writes the new name and then removes the old, so an interrupted rename leaves both, and running it again finishes it.
 * Throws CONFLICT if the new name is taken or the head was no longer current.
 * @internal
 */
export async function renameHead(heads: Heads, head: Head, newName: string): Promise<Head> {
  if (head.damage) throw head.damage;
  checkObjectName(newName);
  const { name, nuid } = head.record;
  if (newName === name) return head;
  const record = { ...rewritten(head.record), name: newName };
  const { written, previous } = await claim(heads, record, (taken) => nuid !== '' && taken.nuid === nuid);
  if (await heads.remove(head, { keepChunks: true })) return written;
  // Only the rename that first wrote the new name takes it back, and only if no other has finished it since.
  if (!previous || previous.record.deleted) await heads.remove(written, { keepChunks: true });
  throw changedMeanwhile(name);
}

/**
 * Writes a link over nothing, a deleted object or another link. Throws CONFLICT if the name is an object's.
 * @internal
 */
export async function writeLink(
  heads: Heads,
  bucket: string,
  name: string,
  link: { bucket: string; name?: string | undefined },
): Promise<Head> {
  checkObjectName(name);
  checkBucketName(link.bucket);
  if (link.bucket === bucket && link.name === name)
    throw new ChunkjetError('LINK_LOOP', `The link ${quote(name)} would point to itself.`);
  const record = { ...blankRecord(bucket, name), options: { link } };
  return (await claim(heads, record, (taken) => linkOf(taken) !== undefined)).written;
}

/** Writes a record under a name that is free, or whose holder may be replaced. */
async function claim(
  heads: Heads,
  record: MetaRecord,
  mayReplace: (taken: MetaRecord) => boolean,
): Promise<{ written: Head; previous: Head | undefined }> {
  for (let attempt = 0; ; await backoff(attempt++)) {
    const previous = await heads.read(record.name);
    if (previous && !previous.record.deleted && !mayReplace(previous.record)) {
      throw new ChunkjetError(
        'CONFLICT',
        `An object named ${quote(record.name)} exists already. Delete it first, or choose another name.`,
      );
    }
    const written = await heads.write(record, previous);
    if (written) return { written, previous };
  }
}

/** The JavaScript client writes links without a nuid, which the Go client then refuses. */
function rewritten(record: MetaRecord): MetaRecord {
  return { ...record, nuid: record.nuid || newNuid(), mtime: new Date().toISOString() };
}

function pickHeaders({ headers = {} }: MetaRecord, reserved: boolean): Record<string, string[]> {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => isReservedHeader(name) === reserved));
}

function changedMeanwhile(name: string): ChunkjetError {
  return new ChunkjetError(
    'CONFLICT',
    `${quote(name)} was changed while it was being renamed. Look at it, and try again.`,
  );
}
