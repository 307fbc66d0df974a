import { ChunkjetError } from '../../base/errors.js';
import type { Pool } from '../../pool/pool.js';
import { ignoreDamage } from './unreadable.js';

/** Maintenance keeps a Map of the packs, which holds 2^24 entries. The rest is room for what is written meanwhile. */
const MAX_PACKS = 16_000_000;

/** Refuses a store with more packs than maintenance can keep track of. */
export async function checkPackCount(pool: Pool, limit: number = MAX_PACKS): Promise<void> {
  const record = await pool.records.fresh().catch(ignoreDamage);
  // Each pack has an entry, so a smaller index spares the listing.
  if (record && !record.rebuilding && record.runs.reduce((sum, run) => sum + run.entries, 0) <= limit) return;
  let packs = 0;
  for await (const _ of pool.backend.blobs.list('pack')) {
    if (++packs <= limit) continue;
    throw new ChunkjetError(
      'LIMIT_EXCEEDED',
      `The store has more than ${limit.toLocaleString('en-US')} packs, which is the most that gc, verify, repair and stats handle. ` +
        'Nothing was changed, and it can still be read and written. Sync its buckets to several smaller stores.',
    );
  }
}
