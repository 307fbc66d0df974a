import { ChunkjetError, quote } from '../../base/errors.js';
import { checkOptions } from '../../base/options.js';
import { checkObjectName } from '../../compat/names.js';
import { MAX_READABLE_NAME_BYTES } from '../../compat/subjects.js';
import { invalidArgument, labelOf, objectNotFound } from '../errors.js';
import { checkReadable } from '../versions/resolve.js';
import { type Catalog, catalogOf } from './catalog.js';
import type { Content, Item } from './item.js';

/** Chooses a version other than the current one. Give at most one. */
export interface VersionChoice {
  version?: string | undefined;
  /** The newest version with this token. */
  token?: string | undefined;
  /** The version that was current at this time. */
  at?: Date | undefined;
}

const MAX_LINKS = 16;

/** @internal */
export function checkReadableName(name: string): void {
  checkObjectName(name, MAX_READABLE_NAME_BYTES);
}

/** @internal */
export function checkTime(time: Date): number {
  if (time instanceof Date && !Number.isNaN(time.getTime())) return time.getTime();
  throw invalidArgument(`The time must be a valid Date, not ${quote(String(time))}.`);
}

/**
 * Ids and tokens are compared as people paste them: whatever their case and the spaces around them.
 * @internal
 */
export function sameId(known: string | null, given: string): boolean {
  const trimmed = String(given).trim();
  return known === trimmed || known === trimmed.toLowerCase();
}

/**
 * The chosen version of a name, which may be a link.
 * @internal
 */
export async function findItem(catalog: Catalog, name: string, choice: VersionChoice = {}): Promise<Item> {
  checkReadableName(name);
  checkOptions(choice, 'The choice of a version');
  const { version, token, at } = choice;
  const chosen = [version, token, at].filter((value) => value !== undefined).length;
  if (chosen > 1) throw invalidArgument('Choose a version by only one of its id, its token and a time.');
  const time = at === undefined ? undefined : checkTime(at);
  const matches = ({ info }: Item): boolean => {
    if (version !== undefined) return sameId(info.version, version);
    return token !== undefined ? sameId(info.token, token) : time === undefined || info.modified.getTime() <= time;
  };
  const { item: current } = await catalog.resolve(name);
  if (current && matches(current)) return checkReadable(current);
  const versions = chosen === 0 ? [] : await catalog.history(name);
  if (versions.length === 0) throw objectNotFound(catalog.bucket.name, name);
  const matching = versions.filter(matches);
  const found = time === undefined ? matching.find(({ info }) => !info.deleted) : currentAt(matching, time);
  if (found && !found.info.deleted) return checkReadable(found);
  const wanted = at
    ? `at ${at.toISOString()}`
    : token !== undefined
      ? `with the token ${quote(String(token))}`
      : quote(String(version));
  const why = matching.some(({ info }) => info.deleted)
    ? 'it was deleted then'
    : 'its history lists those that are kept';
  throw new ChunkjetError(
    'VERSION_NOT_FOUND',
    `${labelOf(catalog.bucket.name, name)} has no version ${wanted}: ${why}.`,
  );
}

/** Versions that were carried here later speak for a time only if the name had none of its own by then. */
function currentAt(older: Item[], time: number): Item | undefined {
  const hadOwn = older.some(({ arrived }) => arrived === undefined);
  return older.find(({ arrived = time }) => !hadOwn || arrived <= time);
}

/**
 * The chosen version of a name, or of the object that it links to.
 * @internal
 */
export async function findTarget(catalog: Catalog, name: string, choice: VersionChoice = {}): Promise<Item> {
  let item = await findItem(catalog, name, choice);
  for (let hops = 0; item.info.link; hops++) {
    const { bucket, name: target } = item.info.link;
    const label = labelOf(catalog.bucket.name, name);
    if (target === undefined)
      throw new ChunkjetError('WRONG_KIND', `${label} is a link to the bucket ${quote(bucket)}, not to an object.`);
    if (hops === MAX_LINKS)
      throw new ChunkjetError('LINK_LOOP', `${label} leads through more than ${MAX_LINKS} links, probably in a loop.`);
    // A mirror's links into its origin are to its own copies.
    const isLocal = bucket === catalog.bucket.name || bucket === catalog.bucket.hosted.mirrorOf;
    const next = isLocal ? catalog : catalogOf((await catalog.bucket.sibling(bucket)).spaces.objects);
    item = await findItem(next, target, { at: choice.at });
  }
  return item;
}

/**
 * The manifest of an extended object. `action` completes "so it cannot be …".
 * @internal
 */
export function manifestOf({ info, content }: Item, action: string): Content {
  if (content && info.kind === 'extended') return content;
  const advice = {
    backup: ' Restore it, or name a path in it.',
    standard: ' Convert it to the extended kind first.',
    link: '',
    extended: '',
  };
  const what = info.kind === 'standard' ? 'standard object' : info.kind;
  throw new ChunkjetError(
    'WRONG_KIND',
    `${labelOf(info.bucket, info.name)} is a ${what}, so it cannot be ${action}.${advice[info.kind]}`,
  );
}
