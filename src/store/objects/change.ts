import { backoff } from '../../base/async.js';
import type { Head } from '../../compat/heads.js';
import type { Space } from '../buckets/open-bucket.js';
import type { Draft } from '../versions/draft.js';
import type { Resolved } from '../versions/resolve.js';
import type { WritableCatalog } from './catalog.js';
import { checkReadableName } from './find.js';
import type { Item } from './item.js';
import { forgetListing } from './list.js';

/** A change to an existing name, in the two forms that it takes. */
export interface ObjectChange<T> {
  /** Throws if the change is refused. Returns a result to end without changing anything. */
  examine(resolved: Resolved): Promise<{ result: T } | undefined> | { result: T } | undefined;
  /** For an extended object: its next version. */
  draft(current: Item | undefined): Draft;
  committed(item: Item): T;
  /** For a standard object or a link, which have only a head. Returns `undefined` if that head was no longer current. */
  rewrite(space: Space, head: Head): Promise<{ result: T } | undefined>;
}

class Outdated extends Error {}

/** Applies a change to whatever kind of object a name has, even if the kind changes meanwhile. */
export async function changeObject<T>(catalog: WritableCatalog, name: string, change: ObjectChange<T>): Promise<T> {
  checkReadableName(name);
  const { bucket, space } = catalog;
  if (space?.kind === 'objects') bucket.checkWritable();
  for (let attempt = 0; ; await backoff(attempt++)) {
    const seen = await catalog.resolve(name);
    const ended = await change.examine(seen);
    if (ended) return ended.result;
    if (space && seen.head && seen.item && !seen.item.content) {
      await checkHeadsWritable(space);
      const rewritten = await change.rewrite(space, seen.head);
      forgetListing(space, name);
      if (rewritten) return rewritten.result;
      continue;
    }
    try {
      const plan = (current: Item | undefined): Draft => {
        if (current?.info.version !== seen.item?.info.version) throw new Outdated();
        return change.draft(current);
      };
      return change.committed(await catalog.commit(name, plan, { seen }));
    } catch (error) {
      if (!(error instanceof Outdated)) throw error;
    }
  }
}

/** For writes of a head alone, which no commit checks. The bucket may have been sealed, or made anew. */
export async function checkHeadsWritable({ bucket }: Space): Promise<void> {
  if (bucket.context.backend.kind === 'directory') await bucket.context.writablePool();
  await bucket.refresh();
  bucket.checkWritable();
}
