import { breathe, deferFailure } from '../base/async.js';
import { MiB } from '../base/bytes.js';
import { quote } from '../base/errors.js';
import { Lru } from '../base/lru.js';
import { Builder } from '../manifest/builder.js';
import { ContentWriter } from '../manifest/content-writer.js';
import type { WriteSession } from '../pool/write-session.js';
import { EMPTY_MANIFEST, encodeAttributes, type FileType, linkGroup } from './entry.js';
import { FileReader, SLICE_BYTES } from './local-file.js';
import { type Bytes, bufferOf, pathOf } from './paths.js';
import { type Earlier, looksSame } from './previous.js';
import { isSystemError, problemOf } from './problem.js';
import type { Found } from './scan.js';
import { SmallFiles } from './small-files.js';
import { storeFile } from './store-file.js';
import type { Survey } from './survey.js';

/** The root is absent until the file's last block has been hashed. */
interface Content {
  meta: Buffer;
  length: number;
  root: Buffer | undefined;
  /** A small file that a thread could not read as the scan had seen it. */
  unread?: Found;
}

interface Waiting {
  key: Bytes;
  type: FileType;
  earlier: Earlier | undefined;
  content: Content;
}

const MAX_WAITING = 8192;
const LONG_READ_BYTES = 4 * MiB;
/** A file with several names is read once, unless this many others with several names come between. */
const LINKED_FILES_KEPT = 32_768;

/** Turns what a scan finds into a tree, reading only the files that need it. */
export class TreeWriter {
  /** Whether the tree uses content of the last backup that the session has not probed. */
  hasBorrowed = false;
  readonly #survey: Survey;
  readonly #writer: ContentWriter;
  readonly #small: SmallFiles;
  readonly #builder: Builder;
  readonly #reader = new FileReader();
  readonly #linked = new Lru<Content>(LINKED_FILES_KEPT);
  readonly #onRead: (position: number) => void;
  readonly #waiting: Waiting[] = [];

  constructor(session: WriteSession, survey: Survey, onRead: (position: number) => void) {
    this.#survey = survey;
    this.#onRead = onRead;
    this.#writer = new ContentWriter(session);
    this.#small = new SmallFiles(session);
    this.#builder = new Builder('tree', session.pool.geometry.fanout, (node) => {
      // Until a repair, the index still lists the damaged nodes, and a probe would find them.
      if (survey.previous.isDamaged) void deferFailure(session.store('node', [node]));
      else session.addNode(node);
    });
  }

  async add(found: Found): Promise<void> {
    const earlier = await this.#survey.previous.find(found.key);
    const attributes = this.#survey.describe(found, found.stats);
    const meta = encodeAttributes(attributes);
    let content: Content | undefined;
    if (found.type !== 'file' || found.stats.size === 0n) {
      content = { meta, length: 0, root: EMPTY_MANIFEST };
    } else if (earlier && this.#survey.canBorrow(earlier, found, meta)) {
      content = earlier;
      this.hasBorrowed = true;
    } else if (found.stats.size <= SLICE_BYTES && found.stats.nlink === 1n) {
      content = this.#readLater(found, meta, this.#survey.mayMatch(earlier, found) ? earlier?.root : undefined);
      if (this.#small.isBusy) await this.#small.ready();
    } else {
      // The longer a small file waits after the scan saw it, the likelier it is to be gone.
      if (found.stats.size >= LONG_READ_BYTES) this.#small.flush();
      const group = linkGroup(attributes);
      content = group === undefined ? undefined : this.#linked.get(group);
      if (!content?.meta.equals(meta)) content = await this.#read(found);
      if (content && group !== undefined) this.#linked.set(group, content, 1);
    }
    if (content) this.#waiting.push({ key: found.key, type: found.type, earlier, content });
  }

  /** Moves the entries whose roots have arrived into the tree, and waits while too much is queued. */
  async advance(): Promise<void> {
    if (this.#waiting.length >= MAX_WAITING) await this.#settle();
    let done = 0;
    for (const { key, type, earlier, content: first } of this.#waiting) {
      const content = first.unread ? await this.#readNow(first.unread) : first;
      if (content && !content.root) break;
      if (++done % 256 === 0) await breathe();
      if (!content?.root) continue;
      const entry = { key: bufferOf(key), meta: content.meta, length: content.length, root: content.root };
      this.#builder.addName(entry);
      const status = !earlier ? 'new' : looksSame(earlier, entry) ? 'unchanged' : 'changed';
      this.#survey.count({ key, type }, entry.length, status);
    }
    this.#waiting.splice(0, done);
    await this.#writer.ready();
  }

  /** Returns the tree's root. */
  async finish(): Promise<Buffer> {
    await this.#settle();
    await this.advance();
    return this.#builder.finish();
  }

  async #settle(): Promise<void> {
    await Promise.all([this.#writer.settle(), this.#small.settle()]);
  }

  #readLater(found: Found, meta: Buffer, earlierRoot: Buffer | undefined): Content {
    const content: Content = { meta, length: Number(found.stats.size), root: undefined };
    this.#small.add(found, earlierRoot, (root) => {
      content.root = root;
      if (root && root === earlierRoot) this.hasBorrowed = true;
      if (root) this.#survey.countRead(content.length);
      else content.unread = found;
    });
    return content;
  }

  async #readNow(found: Found): Promise<Content | undefined> {
    const content = await this.#read(found);
    await this.#writer.settle();
    return content;
  }

  async #read(found: Found): Promise<Content | undefined> {
    const { summary } = this.#survey;
    try {
      const { root, size, stats, inconsistent } = await storeFile(this.#writer, this.#reader, found, this.#onRead);
      const meta = encodeAttributes(this.#survey.describe(found, stats, inconsistent));
      const content: Content = { meta, length: size, root: undefined };
      void root.then((arrived) => {
        content.root = arrived;
      });
      this.#survey.countRead(size);
      if (inconsistent) {
        const path = pathOf(found.key);
        const message = `${quote(path)} changed while it was read. What was read is kept, and may be inconsistent.`;
        summary.problems.push({ path, code: 'CONFLICT', message });
      }
      return content;
    } catch (error) {
      // If it was the store that failed, this throws again.
      if (!isSystemError(error)) await this.#writer.settle();
      summary.problems.push(problemOf(found.key, 'read', error));
      return undefined;
    }
  }
}
