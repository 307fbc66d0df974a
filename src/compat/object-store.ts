import { basename } from 'node:path';
import { abortable } from '../base/async.js';
import { compareNames } from '../base/bytes.js';
import { Download } from '../base/download.js';
import { ChunkjetError } from '../base/errors.js';
import { checkFields, checkOptions } from '../base/options.js';
import { type ByteRange, resolveRange } from '../base/range.js';
import { type CallOptions, guardSource, type Source, type TransferOptions } from '../base/source.js';
import type { StreamSettings } from './bucket-host.js';
import { deleteObject, linkObject, putCondition, updateObject } from './change-object.js';
import type { Head } from './heads.js';
import { checkObjectName } from './names.js';
import { type ObjectInfo, type ObjectStoreStatus, toObjectInfo, toStatus } from './object-info.js';
import { checkMeta, type ObjectMeta } from './object-meta.js';
import { describeExisting, findContent, findHead, type OpenBucket } from './open-bucket.js';
import { putObject } from './put-object.js';
import { readObject } from './read-object.js';
import { MAX_READABLE_NAME_BYTES } from './subjects.js';
import { type SweepResult, sweepOrphans } from './sweep-orphans.js';

export interface PutOptions extends ObjectMeta, TransferOptions {
  /** Bytes in each message, cut down to what the server takes. Default: 128 KiB. */
  chunkSize?: number | undefined;
  /** Fail with CONFLICT if the name is in use. */
  ifAbsent?: boolean | undefined;
  /** Fail with CONFLICT unless the name is at this revision. */
  ifRevision?: string | undefined;
}

export interface GetOptions extends TransferOptions {
  /** The digest covers only the whole object, so a range is checked for missing chunks but not for changed bytes. */
  range?: ByteRange | undefined;
}

export interface ListOptions extends CallOptions {
  includeDeleted?: boolean | undefined;
  /** Told of each record that is skipped because it cannot be parsed. Default: a process warning. */
  onUnreadable?: ((error: ChunkjetError) => void) | undefined;
}

export interface WatchOptions extends Omit<ListOptions, 'includeDeleted'> {
  /** First yield the current state of each name, and then `null`. */
  includeHistory?: boolean | undefined;
  ignoreDeletes?: boolean | undefined;
}

function warn(error: ChunkjetError): void {
  process.emitWarning(error);
}

/** One ADR-20 bucket. */
export class ObjectStore {
  readonly name: string;
  readonly #bucket: OpenBucket;

  /** @internal */
  constructor(bucket: OpenBucket) {
    this.name = bucket.hosted.name;
    this.#bucket = bucket;
  }

  /** Stores bytes, text, a file or a stream. If it fails, the old object stays and no chunks are left behind. */
  async put(name: string, source: Source, options: PutOptions = {}): Promise<ObjectInfo> {
    guardSource(source);
    checkOptions(options);
    if ((options as { link?: unknown }).link)
      throw new ChunkjetError('INVALID_ARGUMENT', 'A put cannot make a link. Use link() or linkStore().');
    const check = putCondition(name, options.ifAbsent, options.ifRevision);
    return toObjectInfo(await putObject(this.#bucket, name, source, checkMeta(options), { ...options, check }));
  }

  /** Stores a file under the last part of its path, unless `name` is given. */
  async putFile(path: string, options: PutOptions & { name?: string | undefined } = {}): Promise<ObjectInfo> {
    checkOptions(options);
    if (typeof path !== 'string') throw new ChunkjetError('INVALID_ARGUMENT', 'The path must be a string.');
    return this.put(options.name ?? basename(path), { file: path }, options);
  }

  /** Follows links. The bytes are fetched as they are read, and a whole read fails if they do not match the digest. */
  async get(name: string, options: GetOptions = {}): Promise<Download<ObjectInfo>> {
    checkOptions(options);
    const [bucket, head] = await abortable(findContent(this.#bucket, name), options.signal);
    const [start, end] = resolveRange(options.range, head.record.size);
    const open = (): AsyncIterable<Buffer[]> => readObject(bucket, head, start, end, options.signal);
    return new Download(toObjectInfo(head), end - start, open, { ...options, unshared: true });
  }

  async getBytes(name: string, options?: GetOptions): Promise<Uint8Array> {
    return (await this.get(name, options)).bytes();
  }

  async getString(name: string, options?: GetOptions): Promise<string> {
    return (await this.get(name, options)).text();
  }

  /** A failure leaves the old file. */
  async getFile(name: string, path: string, options?: GetOptions): Promise<ObjectInfo> {
    const download = await this.get(name, options);
    await download.toFile(path);
    return download.info;
  }

  /** Does not follow links. Fails with OBJECT_NOT_FOUND, for a deleted object too unless those are included. */
  async info(name: string, options: { includeDeleted?: boolean | undefined } = {}): Promise<ObjectInfo> {
    checkOptions(options);
    return toObjectInfo(await findHead(this.#bucket, name, options.includeDeleted));
  }

  /** Replaces the fields that are given. A new name must be free. */
  async update(name: string, changes: ObjectMeta & { name?: string | undefined }): Promise<ObjectInfo> {
    checkFields(changes, 'The changes');
    return toObjectInfo(await updateObject(this.#bucket, name, changes.name ?? name, checkMeta(changes)));
  }

  /** Deleting a deleted object does nothing. A name that never existed is OBJECT_NOT_FOUND. */
  delete(name: string): Promise<void> {
    return deleteObject(this.#bucket, name);
  }

  /** Links to an object that exists and is not a link, in this bucket unless the target names another. */
  async link(name: string, target: { name: string; bucket?: string | undefined }): Promise<ObjectInfo> {
    checkFields(target, 'The target of a link');
    checkObjectName(target.name, MAX_READABLE_NAME_BYTES);
    return toObjectInfo(
      await linkObject(this.#bucket, name, { bucket: target.bucket ?? this.name, name: target.name }),
    );
  }

  /** Links to a whole bucket. */
  async linkStore(name: string, target: ObjectStore | string): Promise<ObjectInfo> {
    return toObjectInfo(
      await linkObject(this.#bucket, name, { bucket: typeof target === 'string' ? target : target?.name }),
    );
  }

  /** Every object, in the order of their names' UTF-8. */
  async list(options: ListOptions = {}): Promise<ObjectInfo[]> {
    checkOptions(options);
    const { includeDeleted, onUnreadable = warn, signal } = options;
    const heads = await abortable(this.#bucket.heads.scan(onUnreadable), signal);
    const listed = heads.filter((head) => includeDeleted || !head.record.deleted);
    return listed.map(toObjectInfo).sort((a, b) => compareNames(a.name, b.name));
  }

  /** Once this resolves no change is missed: each name's latest state comes, though not always those between. */
  watch(options?: WatchOptions & { includeHistory?: false | undefined }): Promise<AsyncIterable<ObjectInfo>>;
  watch(options: WatchOptions): Promise<AsyncIterable<ObjectInfo | null>>;
  async watch(options: WatchOptions = {}): Promise<AsyncIterable<ObjectInfo | null>> {
    checkOptions(options);
    const { includeHistory, onUnreadable = warn, signal } = options;
    return watched(await this.#bucket.heads.watch(onUnreadable, { updatesOnly: !includeHistory, signal }), options);
  }

  async status(): Promise<ObjectStoreStatus> {
    return toStatus(await describeExisting(this.#bucket.host, this.name));
  }

  /** Changes the settings that are given. */
  async configure(settings: StreamSettings): Promise<ObjectStoreStatus> {
    this.#bucket.hosted = await this.#bucket.host.update(this.name, settings);
    return toStatus(this.#bucket.hosted);
  }

  /** Forbids all further changes, for ever. */
  async seal(): Promise<ObjectStoreStatus> {
    this.#bucket.hosted = await this.#bucket.host.seal(this.name);
    return toStatus(this.#bucket.hosted);
  }

  /**
   * Removes the chunks of uploads whose client died: those that no record names and that have not grown for `idle`
   * milliseconds. An upload that merely stalls for longer loses its chunks too.
   */
  async sweep(options: { idle: number; dryRun?: boolean | undefined }): Promise<SweepResult> {
    checkOptions(options);
    return sweepOrphans(this.#bucket, options.idle, options.dryRun ?? false);
  }

  /** Deletes the bucket and all that is in it. */
  async destroy(): Promise<void> {
    await this.#bucket.host.delete(await describeExisting(this.#bucket.host, this.name));
  }
}

async function* watched(
  heads: AsyncIterable<Head | null>,
  { includeHistory, ignoreDeletes }: WatchOptions,
): AsyncGenerator<ObjectInfo | null> {
  for await (const head of heads) {
    if (head ? !(ignoreDeletes && head.record.deleted) : includeHistory) yield head && toObjectInfo(head);
  }
}
