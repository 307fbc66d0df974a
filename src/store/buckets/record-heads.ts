import type { Records, StoredRecord, WatchOptions } from '../../backend/backend.js';
import { forEachLimited, toArray } from '../../base/async.js';
import { type ChunkjetError, hasCode } from '../../base/errors.js';
import { decodeStored, encodeStored, isCount, isText, optional, shape } from '../../base/stored-json.js';
import type { Head, Heads, OnUnreadable } from '../../compat/heads.js';
import { type MetaRecord, withoutEmptyFields } from '../../compat/meta-record.js';
import { blankRecord } from '../../compat/new-record.js';
import { isStoredMeta } from '../../compat/object-meta.js';
import { keys } from '../keys.js';

const hasIdentity = shape({ name: isText, bucket: isText, nuid: isText, size: isCount, digest: optional(isText) });
const isHead = shape({ head: (head) => hasIdentity(head) && isStoredMeta(head) });

/** Heads in the store's own records: those of snapshots, forks and uploads, and on a directory, of objects too. */
export class RecordHeads implements Heads {
  readonly #records: Records;
  readonly #space: string;

  constructor(records: Records, space: string) {
    this.#records = records;
    this.#space = space;
  }

  async read(name: string): Promise<Head | undefined> {
    let stored: StoredRecord | undefined;
    try {
      stored = await this.#records.read(keys.head(this.#space, name));
      return stored && decodeHead(stored);
    } catch (error) {
      const revision = stored?.revision ?? (error as { revision?: string }).revision;
      if (!hasCode(error, 'DAMAGED') || revision === undefined) throw error;
      return { record: blankRecord('', name), revision, time: Date.now(), damage: error as ChunkjetError };
    }
  }

  async write(record: MetaRecord, previous: Pick<Head, 'revision'> | undefined): Promise<Head | undefined> {
    const value = encodeStored({ head: withoutEmptyFields(record) });
    const revision = await this.#records.write(keys.head(this.#space, record.name), value, previous?.revision);
    return revision === undefined ? undefined : { record, revision, time: Date.now() };
  }

  remove(head: Head): Promise<boolean> {
    return this.#records.delete(keys.head(this.#space, head.record.name), head.revision);
  }

  async scan(onUnreadable: OnUnreadable): Promise<Head[]> {
    const latest = new Map<string, Head>();
    for await (const stored of this.#records.list(keys.heads(this.#space))) {
      const head = readable(stored, onUnreadable);
      if (head) latest.set(stored.key, head);
    }
    return [...latest.values()];
  }

  async watch(onUnreadable: OnUnreadable, options?: WatchOptions): Promise<AsyncIterable<Head | null>> {
    const changes = await this.#records.watch(keys.heads(this.#space), options);
    return (async function* (): AsyncGenerator<Head | null> {
      for await (const stored of changes) {
        const head = stored && readable(stored, onUnreadable);
        if (head !== undefined) yield head;
      }
    })();
  }
}

/** Removes all heads of a namespace that are records of ours. */
export async function removeHeadRecords(records: Records, space: string): Promise<void> {
  await forEachLimited(await toArray(records.list(keys.heads(space))), 32, ({ key, revision }) =>
    records.delete(key, revision),
  );
}

export function decodeHead({ key, value, revision, time }: StoredRecord): Head {
  return { record: decodeStored<{ head: MetaRecord }>(value, `The head record ${key}`, isHead).head, revision, time };
}

function readable(stored: StoredRecord, onUnreadable: OnUnreadable): Head | undefined {
  try {
    return decodeHead(stored);
  } catch (error) {
    onUnreadable(error as ChunkjetError);
    return undefined;
  }
}
