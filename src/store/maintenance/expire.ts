import { forEachLimited } from '../../base/async.js';
import { hasCode, quote, throwIfAborted } from '../../base/errors.js';
import { isExtended } from '../../compat/kind.js';
import { allBuckets } from '../buckets/lifecycle.js';
import { type OpenBucket, SPACE_KINDS, type Space, spaceId } from '../buckets/open-bucket.js';
import { removeHeadRecords } from '../buckets/record-heads.js';
import { changeIncarnations, type Incarnation } from '../buckets/registry.js';
import type { Context } from '../context.js';
import { labelOf } from '../errors.js';
import { keys } from '../keys.js';
import { readHeadRecord } from '../versions/head-record.js';
import type { StoredVersion } from '../versions/version.js';
import { confirm, listVersions, readVersion, setState } from '../versions/version-log.js';
import { abandon } from './abandon.js';
import { type Census, lostRecordMessage, takeCensus } from './census.js';
import { type Ending, planRetention } from './retention.js';

export interface ExpiryRules {
  /** The latest time whose grace has passed. */
  graceBy: number;
  dryRun: boolean;
  /** The most deleted objects to let go of. */
  batch: number;
  /** Buckets to let go of although it was another client that removed their streams. */
  lostBuckets: string[];
  signal: AbortSignal | undefined;
}

export interface Expiry {
  /** The keys of the versions that were expired, or in a dry run would be. */
  expired: Set<string>;
  /** Roots of heads whose version was not listed. */
  looseRoots: Buffer[];
  /** Deleted buckets to strike from the registry once their versions are gone. */
  buckets: (Incarnation & { name: string })[];
  /** Deleted objects that are due but were beyond the batch. */
  remaining: number;
  warnings: string[];
}

const WRITES_AT_ONCE = 32;

/** Step G2: marks as expired, for good, the versions that retention lets go of and that no head names. */
export async function expire(context: Context, rules: ExpiryRules): Promise<Expiry> {
  const run = new ExpiryRun(context, rules);
  const { live, gone } = await allBuckets(context);
  for (const bucket of gone) await run.deletedBucket(bucket);
  const endings: (Ending & { space: Space })[] = [];
  // A stream without our record may be a huge one of another client's. It can hold heads of ours only if it is an
  // earlier incarnation, restored from a backup of the server.
  const mayBeOurs = ({ isRegistered, name }: OpenBucket): boolean =>
    isRegistered || context.backend.kind === 'directory' || gone.some((old) => old.name === name);
  for (const bucket of live.filter(mayBeOurs)) {
    for (const space of Object.values(bucket.spaces)) {
      for (const ending of await run.space(space)) endings.push({ ...ending, space });
    }
  }
  endings.sort((a, b) => a.time - b.time);
  run.result.remaining = Math.max(0, endings.length - rules.batch);
  await forEachLimited(endings.slice(0, rules.batch), WRITES_AT_ONCE, (ending) => run.end(ending.space, ending));
  return run.result;
}

class ExpiryRun {
  readonly result: Expiry = { expired: new Set(), looseRoots: [], buckets: [], remaining: 0, warnings: [] };
  readonly #context: Context;
  readonly #rules: ExpiryRules;

  constructor(context: Context, rules: ExpiryRules) {
    this.#context = context;
    this.#rules = rules;
  }

  /** Deals with all but the names that are over, which it returns. */
  async space(space: Space): Promise<Ending[]> {
    throwIfAborted(this.#rules.signal);
    const census = await takeCensus(space);
    await forEachLimited(census.versions.values(), WRITES_AT_ONCE, (version) => this.#settle(census, version));
    await this.#keepLooseRoots(census);
    const { endings, outdated, unexplained } = planRetention(census, this.#rules.graceBy);
    await this.#expireAll(outdated);
    const advice = space.kind === 'snapshots' || space.kind === 'forks' ? 'Run repair.' : 'Undelete it, or delete it.';
    for (const name of unexplained) {
      this.result.warnings.push(
        `${labelOf(space.bucket.name, name)} has versions but no head, and nothing says why, so they are kept. ${advice}`,
      );
    }
    return endings;
  }

  async end(space: Space, { head, versions }: Ending): Promise<void> {
    const isDeletion = !head || head.record.deleted;
    // A live head goes before its versions. A deletion goes after them, since it is the evidence for letting them go.
    if (!isDeletion && !(await this.#removeHead(space, head))) return;
    for (const version of versions.toReversed()) if (version.root !== undefined) await this.#expire(version);
    if (head && isDeletion) await this.#removeHead(space, head);
    for (const version of versions.toReversed()) if (version.root === undefined) await this.#expire(version);
  }

  async deletedBucket(bucket: Incarnation & { name: string }): Promise<void> {
    const { records } = this.#context.backend;
    const { name, id, stamp, formerStamps = [], deletedAt, collecting } = bucket;
    if (deletedAt === undefined && !collecting && !this.#rules.lostBuckets.includes(name)) {
      this.result.warnings.push(
        `Another client removed the stream of the bucket ${quote(name)}, or its deletion was interrupted, so its extended objects are kept. Undelete it, or name it as lost to collect it.`,
      );
      return;
    }
    if (!collecting && deletedAt !== undefined && deletedAt > this.#rules.graceBy) return;
    if ((await this.#context.host.describe(name))?.stamp === stamp) return;
    const isIt = (known: Incarnation): boolean => known.id === id && known.stamp === stamp;
    const claim = (all: Incarnation[]): Incarnation[] =>
      all.map((known) => (isIt(known) ? { ...known, collecting: true } : known));
    // An undelete changes the stamp in the same record, so only one of the two can win.
    if (!this.#rules.dryRun && !(await changeIncarnations(records, name, claim)).some(isIt)) return;
    const spaces = SPACE_KINDS.map((kind) => spaceId(id, kind));
    for (const space of this.#rules.dryRun ? [] : [stamp, ...formerStamps, ...spaces])
      await removeHeadRecords(records, space);
    for (const space of spaces) await this.#expireAll(await listVersions(records, keys.versions(space)));
    this.result.buckets.push(bucket);
  }

  /** Finishes or abandons a commit that its writer has not, and takes back a head whose version expired first. */
  async #settle({ space, naming }: Census, version: StoredVersion): Promise<void> {
    const head = naming.get(version.key);
    const { dryRun, graceBy } = this.#rules;
    if (version.state === 'expired' && head && !head.record.deleted) await this.#removeHead(space, head);
    if (version.state !== 'pending') return;
    if (head) {
      if (!dryRun) Object.assign(version, await confirm(this.#context.backend.records, version));
    } else if ((version.arrived ?? version.time) <= graceBy && (dryRun || (await abandon(space, version)))) {
      this.result.expired.add(version.key);
    }
  }

  async #keepLooseRoots({ space, naming, versions }: Census): Promise<void> {
    for (const [key, head] of naming) {
      if (versions.has(key) || !isExtended(head.record)) continue;
      const { root } = readHeadRecord(head.record);
      if (root) this.result.looseRoots.push(root);
      if (await readVersion(this.#context.backend.records, key)) continue;
      if ((await space.heads.read(head.record.name))?.revision !== head.revision) continue;
      this.result.warnings.push(lostRecordMessage(space, head.record.name));
    }
  }

  #expireAll(versions: StoredVersion[]): Promise<void> {
    return forEachLimited(versions, WRITES_AT_ONCE, (version) => this.#expire(version));
  }

  async #expire(version: StoredVersion): Promise<void> {
    throwIfAborted(this.#rules.signal);
    if (version.state === 'expired') return;
    if (this.#rules.dryRun || (await setState(this.#context.backend.records, version, 'expired')))
      this.result.expired.add(version.key);
  }

  async #removeHead(space: Space, head: NonNullable<Ending['head']>): Promise<boolean> {
    try {
      return this.#rules.dryRun || (await space.heads.remove(head));
    } catch (error) {
      if (hasCode(error, 'SEALED', 'BUCKET_NOT_FOUND')) return false;
      throw error;
    }
  }
}
