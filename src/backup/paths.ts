import { isUtf8 } from 'node:buffer';

/**
 * A name or path as one character for each of its bytes. Such strings sort as their bytes do, and lose nothing.
 * A key is one whose components are joined by NUL, which makes depth-first order the order of keys.
 */
export type Bytes = string;

export const SEPARATOR: Bytes = '\0';

const NOT_ASCII = /[\u0080-\uffff]/;
/** As in Python's file names, a byte that is not UTF-8 is the lone surrogate U+DC00 + byte. */
const ESCAPE_BASE = 0xdc00;
const ESCAPED_BYTE = /([\udc80-\udcff])/u;
const PRINTED_AS_ESCAPE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\udc80-\udcff]/u;
const UNSAFE_NAME = process.platform === 'win32' ? /^[. ]*$|[/\\:]/ : /^\.{0,2}$|\//;

export function bufferOf(bytes: Bytes): Buffer {
  return Buffer.from(bytes, 'latin1');
}

/** What `node:fs` takes. */
export function systemPath(path: Bytes): string | Buffer {
  return NOT_ASCII.test(path) ? bufferOf(path) : path;
}

/** Bytes as text that {@link bytesOf} turns back into the same bytes. */
export function textOf(bytes: Bytes): string {
  if (!NOT_ASCII.test(bytes)) return bytes;
  const buffer = bufferOf(bytes);
  if (isUtf8(buffer)) return buffer.toString();
  let text = '';
  for (let at = 0; at < buffer.length; ) {
    const length = [1, 2, 3, 4].find((count) => isUtf8(buffer.subarray(at, at + count)));
    text += length ? buffer.toString('utf8', at, at + length) : String.fromCharCode(ESCAPE_BASE + buffer.readUInt8(at));
    at += length ?? 1;
  }
  return text;
}

export function bytesOf(text: string): Bytes {
  return text
    .split(ESCAPED_BYTE)
    .map((part, index) =>
      index % 2 ? String.fromCharCode(part.charCodeAt(0) - ESCAPE_BASE) : Buffer.from(part).toString('latin1'),
    )
    .join('');
}

/** Reads escapes as the command prints them: `\udce9` for a byte that a command line cannot carry, and `\u000a`. */
export function readEscapes(text: string): string {
  return text.replace(/\\u([0-9a-f]{4})/gi, (typed, code: string) => {
    const character = String.fromCharCode(Number.parseInt(code, 16));
    return PRINTED_AS_ESCAPE.test(character) ? character : typed;
  });
}

/** The path that users see: relative, with slashes, and `.` for the directory itself. */
export function pathOf(key: Bytes): string {
  return textOf(key).replaceAll(SEPARATOR, '/') || '.';
}

export function keyOf(path: string): Bytes {
  return bytesOf(path)
    .split('/')
    .filter((name) => name !== '' && name !== '.')
    .join(SEPARATOR);
}

export function isBelow(key: Bytes, directory: Bytes): boolean {
  return directory === '' || (key[directory.length] === SEPARATOR && key.startsWith(directory));
}

export function parentOf(key: Bytes): Bytes {
  return key.slice(0, Math.max(0, key.lastIndexOf(SEPARATOR)));
}

/** Whether each component names something inside its directory. */
export function isSafeKey(key: Bytes): boolean {
  return !key.split(SEPARATOR).some((name) => UNSAFE_NAME.test(name));
}

export function locate(directory: Bytes, key: Bytes): Bytes {
  return key === '' ? directory : `${directory === '/' ? '' : directory}/${key.replaceAll(SEPARATOR, '/')}`;
}
