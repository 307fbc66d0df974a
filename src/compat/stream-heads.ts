import type { WatchOptions } from '../backend/backend.js';
import { readOnlyMirror } from '../backend/jetstream/api-errors.js';
import type { JetStreamClient } from '../backend/jetstream/client.js';
import {
  deleteMessage,
  directGet,
  leaderGet,
  purge,
  rollUp,
  type StoredMessage,
  writeIf,
} from '../backend/jetstream/messages.js';
import { follow } from '../backend/jetstream/scan.js';
import { existingStream } from '../backend/jetstream/streams.js';
import { noop } from '../base/async.js';
import { EMPTY } from '../base/bytes.js';
import { ChunkjetError, hasCode, quote } from '../base/errors.js';
import { Lru } from '../base/lru.js';
import type { HostedBucket } from './bucket-host.js';
import type { Head, Heads, OnUnreadable } from './heads.js';
import { isExtended } from './kind.js';
import { encodeMetaRecord, type MetaRecord, withoutEmptyFields } from './meta-record.js';
import { checkObjectName } from './names.js';
import { blankRecord } from './new-record.js';
import { type Entry, LatestEntries, scanEntries, toEntry } from './stream-entries.js';
import { type BucketSubjects, MAX_READABLE_NAME_BYTES, spellings, subjectsOf } from './subjects.js';

/** How long a look at a name's other spellings spares a write its own. Clients that use them cannot be fenced anyway. */
const SURVEY_LIFETIME = 2000;
const SURVEYS_KEPT = 1024;

/** What a write replaces: the sequence on the strict subject, and every entry of the name. */
interface Displaced {
  expected: number;
  entries: Entry[];
}

/**
 * The meta records of an ADR-20 stream.
 * @internal
 */
export class StreamHeads implements Heads {
  readonly #client: JetStreamClient;
  readonly #bucket: HostedBucket;
  readonly #subjects: BucketSubjects;
  readonly #beforeGuard: (() => Promise<void>) | undefined;
  /** When each name was last seen to have no other spelling. */
  readonly #surveyed = new Lru<number>(SURVEYS_KEPT);

  constructor(client: JetStreamClient, bucket: HostedBucket, beforeGuard?: () => Promise<void>) {
    this.#client = client;
    this.#bucket = bucket;
    this.#subjects = subjectsOf(bucket);
    this.#beforeGuard = beforeGuard;
  }

  async read(name: string): Promise<Head | undefined> {
    return (await this.#survey(name)).find((entry) => entry.head.record.name === name)?.head;
  }

  async write(
    record: MetaRecord,
    previous: Head | undefined,
    { guard }: { guard?: boolean } = {},
  ): Promise<Head | undefined> {
    if (guard) await this.#beforeGuard?.();
    const displaced = await this.#displacedBy(record.name, previous);
    if (!displaced) return undefined;
    const sequence = await (guard ? this.#publishGuarded(record, displaced) : this.#publish(record, displaced));
    if (sequence === undefined) return undefined;
    // The write stands whatever happens here, and a sweep finds the chunks that are left.
    await this.#clear(record.name, displaced, record.deleted ? '' : record.nuid).catch(noop);
    return { record: withoutEmptyFields(record), revision: String(sequence), time: Date.now() };
  }

  /** A removal is not ordered against conditional writes, so the name is first won with a deletion record. */
  async remove(head: Head, { keepChunks }: { keepChunks?: boolean } = {}): Promise<boolean> {
    const { name, nuid } = head.record;
    const displaced = await this.#displacedBy(name, head);
    if (!displaced) return false;
    let fence: number | undefined;
    try {
      fence = await this.#publish({ ...blankRecord(this.#bucket.name, name), deleted: true }, displaced);
      if (fence === undefined) return false;
    } catch (error) {
      if (!hasCode(error, 'BUCKET_FULL', 'STORE_FULL', 'QUOTA_EXCEEDED')) throw error;
      if (!(await this.#removeUnfenced(head))) return false;
    }
    await this.#clear(name, displaced, keepChunks ? nuid : '');
    if (fence !== undefined) await purge(this.#client, this.#subjects.stream, this.#strictSubject(name), fence);
    return true;
  }

  async scan(onUnreadable: OnUnreadable): Promise<Head[]> {
    return (await scanEntries(this.#client, this.#bucket.name, this.#subjects)).currentHeads(onUnreadable);
  }

  async watch(
    onUnreadable: OnUnreadable,
    { updatesOnly, signal }: WatchOptions = {},
  ): Promise<AsyncIterable<Head | null>> {
    const { state } = await existingStream(this.#client, this.#subjects.stream);
    return this.#follow(onUnreadable, updatesOnly ? state.last_seq : undefined, signal);
  }

  async *#follow(
    onUnreadable: OnUnreadable,
    after: number | undefined,
    signal: AbortSignal | undefined,
  ): AsyncGenerator<Head | null> {
    const { stream, meta } = this.#subjects;
    let present: LatestEntries | undefined = new LatestEntries(this.#bucket.name);
    for await (const messages of follow(this.#client, { stream, filter: `${meta}.>`, after }, signal)) {
      let heads: (Head | null)[] = [];
      if (!messages) {
        heads = [...(present?.currentHeads(onUnreadable) ?? []), null];
        present = undefined;
      } else if (present) present.add(messages);
      else heads = messages.map((message) => toEntry(this.#bucket.name, message).head);
      for (const head of heads) {
        if (signal?.aborted) return;
        if (head?.damage) onUnreadable(head.damage);
        else yield head;
      }
    }
  }

  #strictSubject(name: string): string {
    return `${this.#subjects.meta}.${spellings(name)[0]}`;
  }

  /** What is under each spelling of a name, newest first. */
  async #survey(name: string): Promise<Entry[]> {
    checkObjectName(name, MAX_READABLE_NAME_BYTES);
    const found = await Promise.all(spellings(name).map((spelling, index) => this.#lastUnder(spelling, index > 0)));
    const entries = found.flatMap((message) => (message ? toEntry(this.#bucket.name, message, name) : []));
    if (found.every((message, index) => !message || (index === 0 && entries[0]?.head.record.name === name))) {
      this.#surveyed.set(name, performance.now(), 1);
    } else this.#surveyed.delete(name);
    return entries.sort((a, b) => b.sequence - a.sequence);
  }

  /** Other spellings are nearly always unused, and a stream with no replicas says so more cheaply to a direct get. */
  async #lastUnder(spelling: string, unlikely: boolean): Promise<StoredMessage | undefined> {
    const { stream, meta } = this.#subjects;
    const subject = `${meta}.${spelling}`;
    const cheap = unlikely && this.#bucket.direct && this.#bucket.settings.replicas === 1;
    if (cheap && (await directGet(this.#client, stream, subject, 0)) === null) return undefined;
    return leaderGet(this.#client, stream, { last_by_subj: subject });
  }

  /** `undefined` if `previous` is seen not to be current. */
  async #displacedBy(name: string, previous: Head | undefined): Promise<Displaced | undefined> {
    if (this.#bucket.mirrorOf !== undefined) throw readOnlyMirror(this.#subjects.stream);
    const subject = this.#strictSubject(name);
    const surveyed = performance.now() - (this.#surveyed.get(name) ?? -Infinity) < SURVEY_LIFETIME;
    // Outside ASCII, even a name's only subject can be the Latin-1 spelling of another name.
    if (surveyed || (spellings(name).length === 1 && Buffer.byteLength(name) === name.length)) {
      const expected = Number(previous?.revision ?? 0);
      return { expected, entries: previous ? [{ subject, sequence: expected, head: previous }] : [] };
    }
    const all = await this.#survey(name);
    const strict = all.find((entry) => entry.subject === subject);
    if (strict && strict.head.record.name !== name && !strict.head.record.deleted) {
      throw new ChunkjetError(
        'INVALID_NAME',
        `Another client stored ${quote(strict.head.record.name)} under the subject that belongs to ${quote(name)}. Rename or delete that object first.`,
      );
    }
    const entries = all.filter((entry) => entry.head.record.name === name);
    return entries[0]?.head.revision === previous?.revision ? { expected: strict?.sequence ?? 0, entries } : undefined;
  }

  #publish(record: MetaRecord, { expected }: Displaced): Promise<number | undefined> {
    return writeIf(this.#client, {
      stream: this.#subjects.stream,
      subject: this.#strictSubject(record.name),
      payload: encodeMetaRecord(record),
      expected,
      headers: rollUp(expected),
    });
  }

  /** Both go out together: one connection keeps their order. */
  async #publishGuarded(record: MetaRecord, displaced: Displaced): Promise<number | undefined> {
    const { stream, chunks } = this.#subjects;
    const guard = writeIf(this.#client, {
      stream,
      subject: `${chunks}.${record.nuid}`,
      payload: EMPTY,
      expected: 0,
    }).catch(() => undefined);
    let sequence: number | undefined;
    try {
      sequence = await this.#publish(record, displaced);
      return sequence;
    } finally {
      const guardSequence = await guard;
      if (sequence === undefined && guardSequence) await deleteMessage(this.#client, stream, guardSequence).catch(noop);
    }
  }

  /** In a stream with no room for the fence, there is none for a competing write either. */
  async #removeUnfenced({ record, revision }: Head): Promise<boolean> {
    const current = (await this.#survey(record.name)).find((entry) => entry.head.record.name === record.name);
    if (current?.head.revision !== revision) return false;
    // Older records that were not rolled up must not come back.
    await purge(this.#client, this.#subjects.stream, current.subject, current.sequence - 1);
    return deleteMessage(this.#client, this.#subjects.stream, current.sequence);
  }

  /** Removes the entries under other spellings, and then the chunks of all entries but those of `keptNuid`. */
  async #clear(name: string, { entries }: Displaced, keptNuid: string): Promise<void> {
    const { stream, chunks } = this.#subjects;
    for (const { subject, sequence, head } of entries) {
      const { record } = head;
      if (subject !== this.#strictSubject(name)) await purge(this.#client, stream, subject, sequence);
      if (record.nuid !== '' && record.nuid !== keptNuid && (record.chunks > 0 || isExtended(record))) {
        await purge(this.#client, stream, `${chunks}.${record.nuid}`);
      }
    }
  }
}
