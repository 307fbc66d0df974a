import { mapOrdered } from '../base/async.js';
import { hasCode } from '../base/errors.js';
import type { TreeEntry } from '../manifest/node.js';
import { walk } from '../manifest/walk.js';
import { probe } from '../pool/index/lookup.js';
import type { Pool } from '../pool/pool.js';
import type { Item } from '../store/objects/item.js';
import { haveSameAttributes } from './entry.js';
import { type Gap, salvageTree } from './open-backup.js';
import type { Bytes } from './paths.js';

/** An entry of the last backup. */
export interface Earlier extends TreeEntry {
  /** Some of its chunks are gone. */
  isLost?: boolean;
}

const LEAVES_AHEAD = 4;
/** How far a file's times may lag behind the clock, on file systems with fractions of a second and without. */
const FINE_TICK = 20_000_000n;
const COARSE_TICK = 2_000_000_000n + FINE_TICK;

/** The last backup of a name, read in step with the directory. */
export class Previous {
  /** A part of its tree could not be read. */
  isDamaged = false;
  /** What its successor must record for the backup after that. */
  readonly attributes: Record<string, string>;
  readonly #started: bigint;
  #leaves: AsyncGenerator<Earlier[] | Gap> | undefined;
  #leaf: Earlier[] = [];
  #keys: Bytes[] = [];
  #next = 0;

  /** Call this before any file is looked at. */
  static async open(item: Item | undefined, pool: Pool | undefined): Promise<Previous> {
    return new Previous(item, pool, (await pool?.records.fresh())?.repaired);
  }

  private constructor(item: Item | undefined, pool: Pool | undefined, repaired: string | undefined) {
    const recorded = item?.info.attributes ?? {};
    this.attributes = { started: String(Date.now()), ...(repaired === undefined ? {} : { repaired }) };
    this.#started = /^\d+$/.test(recorded.started ?? '') ? BigInt(recorded.started as string) * 1_000_000n : 0n;
    if (!pool || item?.info.kind !== 'backup' || !item.content || !item.owner) return;
    const leaves = salvageTree(pool, item.content.root);
    this.#leaves =
      recorded.repaired === repaired ? leaves : mapOrdered(leaves, LEAVES_AHEAD, (leaf) => markLost(pool, leaf));
  }

  /** Keys must be asked for in ascending order. */
  async find(key: Bytes): Promise<Earlier | undefined> {
    for (;;) {
      for (; this.#next < this.#keys.length; this.#next++) {
        const next = this.#keys[this.#next] as Bytes;
        if (next >= key) return next === key ? this.#leaf[this.#next] : undefined;
      }
      if (!this.#leaves) return undefined;
      await this.#advance(this.#leaves);
    }
  }

  /** A file that was written in the very tick in which the last backup read it may have changed again unseen. */
  hadSettled(ctime: bigint): boolean {
    return ctime + (ctime % 1_000_000_000n === 0n ? COARSE_TICK : FINE_TICK) < this.#started;
  }

  async close(): Promise<void> {
    await this.#leaves?.return(undefined);
  }

  async #advance(leaves: AsyncGenerator<Earlier[] | Gap>): Promise<void> {
    try {
      const { done, value } = await leaves.next();
      if (done) this.#leaves = undefined;
      else if (!Array.isArray(value)) this.isDamaged = true;
      else [this.#leaf, this.#keys, this.#next] = [value, value.map(({ key }) => key.toString('latin1')), 0];
    } catch (error) {
      if (!hasCode(error, 'DAMAGED')) throw error;
      [this.isDamaged, this.#leaves] = [true, undefined];
    }
  }
}

/** Whether a restore of either would give the same. */
export function looksSame(earlier: TreeEntry, now: TreeEntry): boolean {
  return haveSameAttributes(earlier.meta, now.meta) && earlier.root.equals(now.root);
}

async function markLost(pool: Pool, leaf: Earlier[] | Gap): Promise<Earlier[] | Gap> {
  async function mark(entry: Earlier): Promise<void> {
    const lose = (): void => {
      entry.isLost = true;
    };
    await walk(pool, entry.root, {
      enter: () => !entry.isLost,
      unreadable: lose,
      async chunks(references) {
        const fingerprints = references.map(({ fingerprint }) => fingerprint);
        if ((await probe(pool, fingerprints)).includes(undefined)) lose();
      },
    });
  }
  if (Array.isArray(leaf)) await Promise.all(leaf.map(mark));
  return leaf;
}
