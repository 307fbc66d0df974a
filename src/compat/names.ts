import { ChunkjetError, quote } from '../base/errors.js';

export const MAX_NAME_BYTES: number = 1024;
export const MAX_BUCKET_NAME_LENGTH: number = 128;

export function checkBucketName(name: string): void {
  if (typeof name === 'string' && /^[A-Za-z0-9_-]+$/.test(name) && name.length <= MAX_BUCKET_NAME_LENGTH) return;
  throw new ChunkjetError(
    'INVALID_NAME',
    `${quote(String(name).slice(0, 200))} is not a valid bucket name. ` +
      `Use 1 to ${MAX_BUCKET_NAME_LENGTH} letters (A-Z, a-z), digits, dashes and underscores.`,
  );
}

/** `maxBytes` is raised for reading, since other clients write longer names than we do. */
export function checkObjectName(name: string, maxBytes: number = MAX_NAME_BYTES): void {
  if (typeof name !== 'string')
    throw new ChunkjetError('INVALID_NAME', `The name must be a string, not a value of type ${typeof name}.`);
  if (name === '') {
    throw new ChunkjetError('INVALID_NAME', 'The name is empty. Give a name of at least one character.');
  }
  const bytes = Buffer.byteLength(name);
  if (bytes > maxBytes) {
    throw new ChunkjetError(
      'INVALID_NAME',
      `The name is too long: ${bytes} bytes of UTF-8, and the limit is ${maxBytes}.`,
    );
  }
  if (/\p{Surrogate}/u.test(name)) {
    throw new ChunkjetError(
      'INVALID_NAME',
      `The name ${quote(name)} is not valid Unicode: it has half a surrogate pair.`,
    );
  }
}
