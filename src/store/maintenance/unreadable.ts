import type { Records, Revision, StoredRecord } from '../../backend/backend.js';
import { hasCode } from '../../base/errors.js';

/** Where a record that cannot be read is. A directory's error says so itself. */
export interface Unreadable {
  key: string;
  revision: Revision;
}

/** Calls `mend`, which must replace or remove it, for each record under a prefix that cannot be read. Returns its notes. */
export async function mendUnreadable(
  records: Records,
  prefix: string,
  decode: (stored: StoredRecord) => unknown,
  mend: (found: Unreadable) => Promise<string>,
): Promise<string[]> {
  const notes: string[] = [];
  for (let previous: Partial<Unreadable> = {}; ; ) {
    let last: Partial<Unreadable> = {};
    try {
      for await (const stored of records.list(prefix)) {
        last = stored;
        decode(stored);
        last = {};
      }
      return notes;
    } catch (error) {
      const { key = last.key, revision = last.revision } = error as Partial<Unreadable>;
      const isStuck = key === previous.key && revision === previous.revision;
      if (!hasCode(error, 'DAMAGED') || !key || !revision || isStuck) throw error;
      previous = { key, revision };
      notes.push(await mend({ key, revision }));
    }
  }
}

/** For `catch`: what is damaged reads as absent. */
export function ignoreDamage(error: unknown): undefined {
  if (!hasCode(error, 'DAMAGED')) throw error;
  return undefined;
}
