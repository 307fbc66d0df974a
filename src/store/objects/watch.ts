import { checkOptions } from '../../base/options.js';
import type { CallOptions } from '../../base/source.js';
import type { Space } from '../buckets/open-bucket.js';
import { hasLapsed } from '../versions/resolve.js';
import { infoOfHead, warnOfUnreadable } from './list.js';
import type { ObjectInfo } from './object-info.js';

export interface WatchOptions extends CallOptions {
  /** Begin with the current state of every name, deletions too, and then `null` to mark where that ends. */
  history?: boolean | undefined;
}

/** @internal */
export async function watchSpace(space: Space, options: WatchOptions): Promise<AsyncIterable<ObjectInfo | null>> {
  checkOptions(options);
  const { history, signal } = options;
  await space.bucket.refresh();
  const ending = AbortSignal.any([space.bucket.context.closing, ...(signal ? [signal] : [])]);
  const heads = await space.heads.watch(warnOfUnreadable(space), { updatesOnly: !history, signal: ending });
  return (async function* (): AsyncGenerator<ObjectInfo | null> {
    for await (const head of heads) {
      if (head && !hasLapsed(space, head)) yield await infoOfHead(space, head);
      else if (!head && history) yield null;
    }
  })();
}
