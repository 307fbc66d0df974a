import type { Head } from '../../compat/heads.js';
import type { Space } from '../buckets/open-bucket.js';
import { labelOf } from '../errors.js';
import { keys } from '../keys.js';
import { namedVersion } from '../versions/resolve.js';
import { newestFirst, type StoredVersion } from '../versions/version.js';
import { listVersions } from '../versions/version-log.js';

/** All the versions and heads of one namespace. */
export interface Census {
  space: Space;
  /** By key, in every state. */
  versions: Map<string, StoredVersion>;
  /** By name. */
  heads: Map<string, Head>;
  /** By the key of the version that they name. A live head wins over a deletion. */
  naming: Map<string, Head>;
  /** By name, newest first: the versions that are committed, or that a head names and anyone may confirm. */
  histories: Map<string, StoredVersion[]>;
}

/**
 * Versions are listed before heads, so a committed version that no head names here has been replaced for good.
 * By default a head that cannot be read stops it, since that head may name any version.
 */
export async function takeCensus(
  space: Space,
  onUnreadable = (error: Error): void => {
    throw error;
  },
): Promise<Census> {
  const versions = await listVersions(space.bucket.context.backend.records, keys.versions(space.id));
  const heads = await space.heads.scan(onUnreadable);
  const naming = new Map<string, Head>();
  for (const head of heads) {
    const key = namedVersion(space, head);
    if (key !== undefined && !(head.record.deleted && naming.has(key))) naming.set(key, head);
  }
  const histories = new Map<string, StoredVersion[]>();
  for (const version of versions.sort(newestFirst)) {
    if (version.state === 'expired' || (version.state === 'pending' && !naming.has(version.key))) continue;
    if (!histories.get(version.name)?.push(version)) histories.set(version.name, [version]);
  }
  return {
    space,
    versions: new Map(versions.map((version) => [version.key, version])),
    heads: new Map(heads.map((head) => [head.record.name, head])),
    naming,
    histories,
  };
}

/** For a head whose version is not there. A fork's head does not say what the fork began from, so repair cannot help. */
export function lostRecordMessage({ bucket, kind }: Space, name: string): string {
  const advice =
    kind === 'forks'
      ? 'The fork can only be read: copy what you need from it, and delete it.'
      : kind === 'objects' && bucket.hosted.sealed
        ? 'The bucket is sealed, so it cannot get a new one.'
        : 'Run repair.';
  return `${labelOf(bucket.name, name)} has lost its version record. Its data is kept. ${advice}`;
}
