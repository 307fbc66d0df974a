import type { Change } from '../versions/change.js';

/** One version of an object. */
export interface ObjectInfo {
  bucket: string;
  name: string;
  /** A backup is an extended object whose content is a tree of files. */
  kind: 'extended' | 'standard' | 'backup' | 'link';
  /** Names this version in `version` and `ifVersion` options. */
  version: string;
  size: number;
  /** `SHA-256=` of the whole content, or after an edit `SHA-256-TREE=` of the manifest, in padded base64url. */
  digest: string | null;
  /** Identifies an extended object's content, and proves it in `verify`. The same bytes have the same token. */
  token: string | null;
  description: string | undefined;
  headers: Record<string, string[]>;
  metadata: Record<string, string>;
  /** The `Content-Type` header. */
  contentType: string | undefined;
  /** Who committed this version, and by what kind of change. Unknown for what other clients can write. */
  creator: string | undefined;
  change: Change | undefined;
  /** When the name came to be, and when this version was committed. */
  created: Date;
  modified: Date;
  /** This version is a deletion. */
  deleted: boolean;
  /** Where a link points: to an object, or without a name to a bucket. */
  link: { bucket: string; name?: string | undefined } | undefined;
  /** Of an incomplete backup: how many files and directories could not be read, or changed while they were. */
  incomplete?: number | undefined;
  /**
   * Kept for the layers above the store, through updates, edits and copies.
   * @internal
   */
  attributes: Record<string, string> | undefined;
}

/** The result of a write. */
export interface WriteResult extends ObjectInfo {
  /** Bytes of content that the store did not have. Content too small for a chunk always counts. */
  newBytes: number;
  /** Bytes of content that it had, that repeat, or that are runs of zeros. */
  reusedBytes: number;
  /** Bytes written, after compression and with manifests. */
  storedBytes: number;
}
