import { forEachLimited, noop } from '../../base/async.js';
import { hasCode, quote } from '../../base/errors.js';
import type { Heads } from '../../compat/heads.js';
import { linkOf } from '../../compat/kind.js';
import type { OpenBucket } from './open-bucket.js';
import { RecordHeads, removeHeadRecords } from './record-heads.js';

/** A link has no version. So before a stream is deleted, its links are copied to where a directory has them anyway. */
export async function keepLinks({ context, name, hosted, spaces }: OpenBucket): Promise<void> {
  const { kind, records } = context.backend;
  if (kind === 'directory' || hosted.mirrorOf !== undefined) return;
  try {
    await removeHeadRecords(records, hosted.stamp);
    await copyLinks(spaces.objects.heads, new RecordHeads(records, hosted.stamp));
  } catch (error) {
    if (!hasCode(error, 'STORE_FULL', 'QUOTA_EXCEEDED')) throw error;
    context.parts.warn({ message: `There is no room to keep the links of the bucket ${quote(name)} for an undelete.` });
  }
}

/** Brings back the links of the stream that had this stamp, under the names that are free. */
export function restoreLinks({ context, spaces }: OpenBucket, stamp: string): Promise<void> {
  return copyLinks(new RecordHeads(context.backend.records, stamp), spaces.objects.heads);
}

async function copyLinks(from: Heads, to: Heads): Promise<void> {
  const links = (await from.scan(noop)).filter(({ record }) => linkOf(record));
  await forEachLimited(links, 32, ({ record }) => to.write(record, undefined));
}
