import type { BlobKind } from '../backend/backend.js';
import { batched, breathe, forEachLimited } from '../base/async.js';
import type { Doomed } from './condemned.js';
import { ENTRY_BYTES, sortInSlices } from './index/entries.js';
import type { Run } from './index/run.js';
import { type Chunk, Packer, type UploadedPack } from './packer.js';
import type { ChunkKind, Pool } from './pool.js';

export interface Submission {
  /** An epoch that was read before any of the packs was uploaded. */
  epoch: string;
  packs: UploadedPack[];
  /** Chunks too few for a pack of their own. */
  loose: Record<ChunkKind, Chunk[]>;
}

export interface Publication {
  /** Submissions with a pack that a collector took before it could be indexed. */
  lost: Set<Submission>;
  /** Stored bytes for each byte of loose chunks. */
  looseRatio: number;
}

interface Candidate {
  pack: UploadedPack;
  epoch: string;
  owners: Submission[];
}

/** Step W2. Writers that finish together share one pack, one run and one write of the pool record. */
export class Publisher {
  readonly #pool: Pool;
  readonly publish: (submission: Submission) => Promise<Publication> = batched((all: Submission[]) =>
    this.#publish(all),
  );

  constructor(pool: Pool) {
    this.#pool = pool;
  }

  async #publish(submissions: Submission[]): Promise<Publication> {
    const { epoch } = await this.#pool.records.known();
    const owners = submissions.filter(({ loose }) => loose.data.length + loose.node.length > 0);
    const { packs, looseRatio } = await this.#packLoose(owners);
    const candidates: Candidate[] = [
      ...packs.map((pack) => ({ pack, epoch, owners })),
      ...submissions.flatMap((owner) => owner.packs.map((pack) => ({ pack, epoch: owner.epoch, owners: [owner] }))),
    ];
    return { lost: await this.#index(candidates), looseRatio };
  }

  async #packLoose(owners: Submission[]): Promise<{ packs: UploadedPack[]; looseRatio: number }> {
    const packs: UploadedPack[] = [];
    let looseBytes = 0;
    await forEachLimited(['data', 'node'] as const, 2, async (kind) => {
      const chunks = owners.flatMap((owner) => owner.loose[kind]);
      for (const chunk of chunks) looseBytes += chunk.bytes.length;
      const packer = new Packer(this.#pool, kind, (pack) => packs.push(pack));
      await packer.add([...new Map(chunks.map((chunk) => [chunk.fingerprint.toString('latin1'), chunk])).values()]);
      await packer.flush();
    });
    return { packs, looseRatio: packs.reduce((sum, pack) => sum + pack.bytes, 0) / (looseBytes || 1) };
  }

  async #index(all: Candidate[]): Promise<Set<Submission>> {
    const pool = this.#pool;
    const lost = new Set<Submission>();
    let candidates = all;
    let written: { run: Run; epoch: string } | undefined;
    await pool.records.update(async (record, uncertain) => {
      // A later record's list only arises if the epoch has moved, and then this write fails anyway.
      const { doomed } = await pool.condemned.under(record);
      const gone = new Set<Candidate>();
      await forEachLimited(
        candidates.filter((candidate) => candidate.epoch !== record.epoch),
        32,
        async (candidate) => {
          if (await this.#survives('pack', candidate.pack.id, doomed)) candidate.epoch = record.epoch;
          else gone.add(candidate);
        },
      );
      for (const candidate of gone) for (const owner of candidate.owners) lost.add(owner);
      candidates = candidates.filter((candidate) => !gone.has(candidate));
      if (candidates.length === 0) return undefined;
      // A run that may have been listed once may have been merged away and deleted, so it is never offered again.
      if (!written || gone.size > 0 || uncertain || !(await this.#runSurvives(written, record.epoch, doomed))) {
        await breathe();
        const groups = candidates.map((candidate) => candidate.pack.entries);
        const count = groups.reduce((sum, group) => sum + group.length, 0) / ENTRY_BYTES;
        written = { run: await pool.runs.write(sortInSlices(groups), count), epoch: record.epoch };
      }
      return { runs: [...record.runs, written.run] };
    });
    if (written) pool.merger.afterPublishing(written.run.entries);
    return lost;
  }

  async #runSurvives(written: { run: Run; epoch: string }, epoch: string, doomed: Doomed): Promise<boolean> {
    return (
      written.epoch === epoch || written.run.inline !== undefined || this.#survives('index', written.run.id, doomed)
    );
  }

  /** In this order: a collector clears a blob from the condemned set only after deleting it. */
  async #survives(kind: BlobKind, id: string, doomed: Doomed): Promise<boolean> {
    return !doomed.has(id) && this.#pool.backend.blobs.exists({ kind, id, part: 0 });
  }
}
