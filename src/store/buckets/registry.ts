import type { Records, Revision, StoredRecord } from '../../backend/backend.js';
import { backoff, toArray } from '../../base/async.js';
import {
  decodeStored,
  encodeStored,
  isCount,
  isObject,
  isText,
  listOf,
  optional,
  shape,
} from '../../base/stored-json.js';
import type { HostedBucket, StreamSettings } from '../../compat/bucket-host.js';
import { hashOf, keys } from '../keys.js';
import type { OwnSettings } from './settings.js';

/** One life of a bucket name. Its versions are filed under its id. */
export interface Incarnation {
  id: string;
  /** The stream that holds or held its heads. */
  stamp: string;
  created: number;
  own: OwnSettings;
  /** What an undelete or a repair makes the stream with, and whether it then seals it. */
  stream: StreamSettings;
  sealed?: boolean | undefined;
  /** Written once the stream has been deleted. Without it, a missing stream is no reason to collect anything. */
  deletedAt?: number | undefined;
  /** A collector has begun to remove it, so it can no longer be undeleted. */
  collecting?: boolean | undefined;
  /** An undelete has begun, and has not yet written all its heads. */
  restoring?: boolean | undefined;
  /** Until then, the stamps under which its links lie. */
  formerStamps?: string[] | undefined;
}

/** All incarnations of a name that may still have versions, oldest first. The live one is that with the stream's stamp. */
export interface Registration {
  name: string;
  incarnations: Incarnation[];
}

const isRegistration = shape({
  name: isText,
  incarnations: listOf(
    shape({
      id: isText,
      stamp: isText,
      created: isCount,
      own: isObject,
      stream: isObject,
      deletedAt: optional(isCount),
      formerStamps: optional(listOf(isText)),
    }),
  ),
});

export function decodeRegistration({ key, value }: StoredRecord): Registration {
  const { name, incarnations } = decodeStored<Registration>(value, `The bucket record ${key}`, isRegistration);
  return { name, incarnations };
}

export async function readIncarnations(records: Records, name: string): Promise<Incarnation[]> {
  const stored = await records.read(keys.bucket(name));
  return stored ? decodeRegistration(stored).incarnations : [];
}

export async function listRegistrations(records: Records): Promise<Registration[]> {
  const all = (await toArray(records.list(keys.buckets))).map(decodeRegistration);
  return [...new Map(all.map((registration) => [registration.name, registration])).values()];
}

/** Applies a change by a conditional write, and returns the result. A name without incarnations leaves no record. */
export async function changeIncarnations(
  records: Records,
  name: string,
  change: (incarnations: Incarnation[]) => Incarnation[],
): Promise<Incarnation[]> {
  for (let attempt = 0; ; await backoff(attempt++)) {
    const stored = await records.read(keys.bucket(name));
    const before = stored ? decodeRegistration(stored).incarnations : [];
    const incarnations = change(before);
    if (JSON.stringify(incarnations) === JSON.stringify(before)) return incarnations;
    const done =
      incarnations.length === 0
        ? await records.delete(keys.bucket(name), stored?.revision as Revision)
        : await records.write(keys.bucket(name), encodeStored({ name, incarnations }), stored?.revision);
    if (done) return incarnations;
  }
}

/** A stream's incarnation. One that is not yet registered gets the id that everyone would give it. */
export function incarnationOf(hosted: HostedBucket, known: Incarnation[]): Incarnation {
  const { name, stamp, created } = hosted;
  return (
    known.find((incarnation) => incarnation.stamp === stamp) ?? {
      id: hashOf(`${name}/${stamp}`, 24),
      stamp,
      created,
      own: {},
      ...streamFacts(hosted),
    }
  );
}

/** What an incarnation keeps of its stream, to make it again. */
export function streamFacts({ settings, sealed }: HostedBucket): Pick<Incarnation, 'stream' | 'sealed'> {
  return { stream: settings, sealed: sealed || undefined };
}
