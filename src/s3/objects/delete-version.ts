import { backoff, noop } from '../../base/async.js';
import { hasCode } from '../../base/errors.js';
import type { Bucket } from '../../store/bucket.js';
import { conflict } from '../../store/errors.js';
import type { Item } from '../../store/objects/item.js';
import type { ObjectInfo } from '../../store/objects/object-info.js';
import type { Plan } from '../../store/versions/commit.js';
import { carry, type Draft } from '../../store/versions/draft.js';
import { readVersion } from '../../store/versions/version-log.js';
import type { Principal } from '../auth/principals.js';
import { checkName } from './access.js';
import { NO_MARKER, Versioning } from './versioning.js';

const MAX_ATTEMPTS = 12;

/** The last deletion in line for each key. One that overlapped another could make the other's version current again. */
const lines = new Map<string, Promise<unknown>>();

/** Deletes a version or a delete marker for good, and returns it if it was there. `check` may refuse it. */
export function deleteVersion(...request: Parameters<typeof deleteInTurn>): Promise<ObjectInfo | undefined> {
  const [, bucket, key] = request;
  const line = `${bucket.id}/${key}`;
  const result = (lines.get(line) ?? Promise.resolve()).then(() => deleteInTurn(...request));
  const ended: Promise<unknown> = result.catch(noop).then(() => lines.get(line) === ended && lines.delete(line));
  lines.set(line, ended);
  return result;
}

async function deleteInTurn(
  principal: Principal,
  bucket: Bucket,
  key: string,
  id: string,
  check: (version: ObjectInfo) => void,
): Promise<ObjectInfo | undefined> {
  const { catalog } = bucket;
  const versioning = Versioning.of(bucket);
  const hasId = ({ info }: Item): boolean => versioning.idOf(info) === id;
  let target: Item | undefined;
  for (let attempt = 1; ; await backoff(attempt++)) {
    await checkName(principal, catalog.bucket, key);
    const { head } = await catalog.resolve(key);
    const history = await catalog.history(key);
    const visible = versioning.visible(history);
    const found = visible.find(hasId);
    if (!found) return target?.info;
    target = found;
    check(target.info);
    try {
      if (target === history[0]) await replaceCurrent(bucket, key, head?.revision, visible[1]);
      // The hidden `null` versions go too, or the next of them would show.
      const versions = history.filter((item) => hasId(item) && item.owner).map(({ info }) => info.version);
      if (versions.length > 0) await bucket.forget({ name: key, versions });
      return target.info;
    } catch (error) {
      // Another request has changed the history.
      if (attempt === MAX_ATTEMPTS || !hasCode(error, 'CONFLICT', 'RETRY', 'VERSION_NOT_FOUND')) throw error;
    }
  }
}

/** Makes the version before current again under its old id, or with none, leaves a deletion that does not show. */
async function replaceCurrent(
  { catalog, name }: Bucket,
  key: string,
  revision: string | undefined,
  before: Item | undefined,
): Promise<void> {
  const plan: Plan = async (_, { head }): Promise<Draft> => {
    const version = before?.owner && (await readVersion(catalog.bucket.context.backend.records, before.owner));
    if (head?.revision !== revision || (before && !version)) throw conflict(name, key, 'keeps changing. Try again');
    return version ? carry(version) : { change: 'delete', meta: {}, attributes: NO_MARKER };
  };
  await catalog.commit(key, plan);
}
