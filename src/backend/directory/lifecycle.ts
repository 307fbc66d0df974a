import { dirname } from 'node:path';
import { ChunkjetError, hasCode, quote, unsupportedFormat } from '../../base/errors.js';
import { AREAS, type Disk } from './disk.js';
import { absent, together } from './failures.js';

// The format is in the name of an empty file, which no race or power cut can leave half written.
const MARKER_PREFIX = 'chunkjet-format-';
const MARKER = `${MARKER_PREFIX}1`;
const HARMLESS = new Set(['lost+found', '.DS_Store']);

/** Whether a store is there (true) or could be made (false). Throws if the path holds something else. */
export async function checkStore(disk: Disk): Promise<boolean> {
  const notAStore = (why: string): ChunkjetError =>
    new ChunkjetError(
      'NOT_A_STORE',
      `${quote(disk.root)} is not a Chunkjet store: ${why}. Name a store, or an empty or new directory.`,
    );
  const names = await disk.list(disk.root).catch((error: unknown) => {
    throw hasCode(error, 'ENOTDIR') ? notAStore('it is a file, or lies under one') : error;
  });
  const unknown = names.find((name) => name.startsWith(MARKER_PREFIX) && name !== MARKER);
  if (unknown) throw unsupportedFormat(`The store at ${quote(disk.root)}`, unknown.slice(MARKER_PREFIX.length));
  // The listing may be stale, or have raced with the store's creation. Look-ups decide, and the marker's comes last.
  const foreign = await findForeign(disk, names);
  if (await disk.exists(`${disk.root}/${MARKER}`)) return true;
  if (foreign !== undefined) throw notAStore(`it holds other files, such as ${quote(foreign)}`);
  return false;
}

async function findForeign(disk: Disk, names: string[]): Promise<string | undefined> {
  for (const name of names) {
    if (HARMLESS.has(name)) continue;
    // A name that is not valid UTF-8 cannot be looked up as it was listed.
    if (name.includes('\ufffd') || (await disk.files.stat(`${disk.root}/${name}`).catch(absent))) return name;
  }
  return undefined;
}

/** Makes whatever is missing. */
export async function prepareStore(disk: Disk): Promise<void> {
  if (!(await checkStore(disk))) {
    await makeRoot(disk, disk.root);
    await syncAncestors(disk);
    await disk.files.touch(`${disk.root}/${MARKER}`);
  }
  const lacking: string[] = [];
  for (const area of AREAS) if (!(await disk.exists(disk.area(area)))) lacking.push(disk.area(area));
  if (lacking.length > 0) {
    // Folders that survived a power cut without the marker would not be a store.
    await disk.sync(disk.root);
    await together(lacking.map((path) => disk.mkdir(path)));
  }
  // Even if all was there: whoever made it may not have synced yet.
  await disk.sync(disk.root);
}

async function makeRoot(disk: Disk, path: string): Promise<void> {
  if (await disk.exists(path)) return;
  if (dirname(path) !== path) await makeRoot(disk, dirname(path));
  await disk.mkdir(path);
}

async function syncAncestors(disk: Disk): Promise<void> {
  const ancestors: string[] = [];
  for (let at = disk.root; dirname(at) !== at; at = dirname(at)) ancestors.push(dirname(at));
  const syncs = ancestors.map((path) =>
    disk.sync(path).catch((error: unknown) => {
      // No process like this one has just made a folder that it cannot open or write.
      if (!hasCode(error, 'EACCES', 'EPERM', 'EROFS')) throw error;
    }),
  );
  await together(syncs);
}

/** Records go first and at one stroke, so that an interruption leaves no object without its data. The marker goes last. */
export async function destroyStore(disk: Disk): Promise<void> {
  if (!(await checkStore(disk))) return;
  await disk.remove(disk.area('reserve'));
  await disk.mkdir(disk.area('tmp'));
  await disk.files.rename(disk.area('records'), disk.temporary()).catch(absent);
  await together([disk.sync(disk.root), disk.sync(disk.area('tmp'))]);
  for (const area of AREAS) await disk.remove(disk.area(area));
  await disk.sync(disk.root);
  await disk.unlink(`${disk.root}/${MARKER}`);
  await disk.sync(disk.root);
}
