import { forEachLimited, inBatches } from '../../base/async.js';
import { throwIfAborted } from '../../base/errors.js';
import type { TransferOptions } from '../../base/source.js';
import { walk } from '../../manifest/walk.js';
import { rebuildIndex } from '../../pool/collection/rebuild.js';
import { FingerprintSet } from '../../pool/fingerprint-set.js';
import { probe } from '../../pool/index/lookup.js';
import type { ChunkKind, Pool } from '../../pool/pool.js';
import { readChunks } from '../../pool/read-chunks.js';
import { WriteSession } from '../../pool/write-session.js';
import { contextOf } from '../arguments.js';
import type { Context } from '../context.js';
import type { Store } from '../store.js';
import { rootsOf } from '../versions/version.js';
import { everyVersion, ROOTS_AT_ONCE } from './mark.js';
import { mendConfig, mendRecords, restoreVersionRecords } from './mend-records.js';
import { checkPackCount } from './pack-limit.js';
import { type VerifyResult, verify } from './verify.js';

export interface RepairOptions extends TransferOptions {
  /** Another store, such as the target of a sync, to fetch missing chunks from. */
  from?: Store | undefined;
}

export interface RepairResult {
  soundPacks: number;
  /** Their sound chunks have been moved to new packs, and the others taken out of the index. */
  damagedPacks: number;
  missingPacks: number;
  /** Chunks that came from the other store. */
  fetchedChunks: number;
  /** What else was mended. */
  notes: string[];
  /** What is still wrong. Putting the original bytes again, under any name, heals every version that shares them. */
  remaining: VerifyResult;
}

/** @internal */
export async function repair(context: Context, { from, signal, onProgress }: RepairOptions): Promise<RepairResult> {
  const other = from === undefined ? undefined : contextOf(from, 'The option from');
  const notes = await mendConfig(context);
  const source = await other?.pool();
  const shared = await context.pool();
  await checkPackCount(shared.uncached());
  await context.writablePool();
  const pool = shared.uncached();
  let bytes = 0;
  const rebuilt = await rebuildIndex(pool, signal, (more) => {
    bytes += more;
    onProgress?.({ bytes });
  });
  await rebuilt.collector.deleteSwitched(rebuilt.replaced, false).catch((error) => rebuilt.collector.fail(error));
  await shared.records.fresh();
  if (rebuilt.poolRecordWasLost) notes.push('The pool record was lost, so every chunk has been copied to a new pack.');
  notes.push(...(await mendRecords(context)));
  const fetchedChunks = source ? await fetchMissing(pool, source, signal) : 0;
  notes.push(...(await restoreVersionRecords(context)));
  const { soundPacks, damagedPacks, missingPacks } = rebuilt;
  return { soundPacks, damagedPacks, missingPacks, fetchedChunks, notes, remaining: await verify(context, { signal }) };
}

/** Passes over all versions until one finds no node to fetch, since each node that arrives can show more that is missing. */
async function fetchMissing(pool: Pool, source: Pool, signal: AbortSignal | undefined): Promise<number> {
  const session = await WriteSession.begin(pool);
  const whole = new FingerprintSet();
  const fetched = { data: 0, node: 0 };

  async function fetch(kind: ChunkKind, wanted: { fingerprint: Buffer }[]): Promise<void> {
    for await (const some of inBatches(wanted, 32)) {
      throwIfAborted(signal);
      const chunks = (await readChunks(source, some)).flatMap(({ item, bytes }) => (bytes ? [{ ...item, bytes }] : []));
      fetched[kind] += chunks.length;
      await session.store(kind, chunks);
    }
  }

  for (let nodesBefore = -1; nodesBefore < fetched.node; await session.flush()) {
    nodesBefore = fetched.node;
    const lostNodes: { fingerprint: Buffer }[] = [];
    await forEachLimited(everyVersion(pool), ROOTS_AT_ONCE, async (version) => {
      for (const root of version.state === 'committed' ? rootsOf(version) : []) {
        await walk(pool, root, {
          enter: ({ fingerprint }) => !whole.flags(fingerprint),
          leave: ({ fingerprint }) => void whole.mark(fingerprint),
          unreadable: (node) => void (session.remember(node.fingerprint) && lostNodes.push(node)),
          async chunks(references) {
            const unseen = references.filter(({ fingerprint }) => session.remember(fingerprint));
            const present = await probe(
              pool,
              unseen.map(({ fingerprint }) => fingerprint),
            );
            await fetch(
              'data',
              unseen.filter((_, index) => !present[index]),
            );
          },
        });
      }
    });
    await fetch('node', lostNodes);
  }
  await pool.merger.idle();
  return fetched.data + fetched.node;
}
