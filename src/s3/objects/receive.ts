import type { CheckedMeta } from '../../compat/object-meta.js';
import type { WritableCatalog } from '../../store/objects/catalog.js';
import { ingest, withSession } from '../../store/objects/ingest.js';
import type { Item } from '../../store/objects/item.js';
import type { ObjectInfo } from '../../store/objects/object-info.js';
import type { Draft } from '../../store/versions/draft.js';
import type { Call } from '../call.js';
import type { Body } from '../http/body.js';
import type { WriteGuard } from './access.js';

export interface Destination {
  catalog: WritableCatalog;
  name: string;
  meta: CheckedMeta;
  guard: WriteGuard;
}

/** Streams a body into the store, and commits it only if it is all that the client said it would be. */
export async function receive(call: Call, body: Body, destination: Destination): Promise<ObjectInfo> {
  const { catalog, name, meta, guard } = destination;
  catalog.bucket.checkWritable();
  const seen = await guard.begin(catalog, name);
  return withSession(catalog.bucket, async (session) => {
    const { content, facts } = await call.shared.transfers.run(call.exchange, body.length, async () => {
      const content = await ingest(session, body.pieces(), {}, body.length);
      const { md5, checksum } = body.verify(Buffer.from(content.digest.slice('SHA-256='.length), 'base64url'));
      await session.flush();
      return { content, facts: { etag: md5, checksum } };
    });
    const plan = (current: Item | undefined): Draft => {
      guard.check(current?.info);
      const attributes = guard.attributes(content, facts);
      return { change: 'put', content, meta, attributes, creator: call.principal.user };
    };
    // A client that has given up may since have written something newer.
    return (await catalog.commit(name, plan, { session, seen, signal: call.exchange.signal })).info;
  });
}
