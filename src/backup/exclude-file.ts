import { isUtf8 } from 'node:buffer';
import { noop } from '../base/async.js';
import { MiB } from '../base/bytes.js';
import { ChunkjetError, quote } from '../base/errors.js';
import { readSource } from '../base/source.js';
import { invalidArgument } from '../store/errors.js';
import { bufferOf, textOf } from './paths.js';
import { looksLikeWindowsPath } from './patterns.js';

export interface ExcludeFileOptions {
  /** Told of a line whose encoding had to be guessed, or that seems to be a Windows path. */
  onWarning?: ((warning: { message: string }) => void) | undefined;
}

const MAX_FILE_BYTES = 16 * MiB;
/** What Windows-1252 has from 0x80 to 0x9f, where it differs from Latin-1. Not every Node decodes it. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';
/** A line of ASCII at the very start or end of a file that is otherwise UTF-16, as `>>` leaves it. */
const ASCII_LINE_AT_AN_END = /^[ -~]{3,}\r?\n|[ -~]{3}\r?\n$/;

/** The patterns in a file with one on each line, in UTF-8 or UTF-16 and with any line ends. */
export async function readExcludeFile(path: string, { onWarning = noop }: ExcludeFileOptions = {}): Promise<string[]> {
  const lines = asUtf8(await readLimited(path), path)
    .toString('latin1')
    .split(/\r\n|\r|\n/);
  return lines.flatMap((bytes, index) => {
    const where = `Line ${index + 1} of ${quote(path)}`;
    if (bytes.includes('\0')) throw invalidArgument(`${where} is not text. Save the file as UTF-8 or UTF-16.`);
    const pattern = trimmed(textOf(bytes));
    if (pattern === '' || pattern.startsWith('#')) return [];
    if (looksLikeWindowsPath(pattern))
      onWarning({ message: `${where} has a backslash, which only escapes what follows. Separate directories with /.` });
    if (isUtf8(bufferOf(bytes))) return [pattern];
    const guess = trimmed(bytes.replace(/[\x80-\x9f]/g, (byte) => WINDOWS_1252.charAt(byte.charCodeAt(0) - 0x80)));
    onWarning({
      message: `${where} is not UTF-8. It matches its own bytes, and ${quote(guess)}. If that is wrong, save the file as UTF-8.`,
    });
    return [pattern, guess];
  });
}

/** Also drops a byte-order mark. A space after a backslash is meant. */
function trimmed(line: string): string {
  const text = line.trim();
  return text.endsWith('\\') && line.trimStart()[text.length] === ' ' ? `${text} ` : text;
}

/** UTF-16 without a byte-order mark shows by its zero bytes, which no pattern has. */
function asUtf8(bytes: Buffer, path: string): Buffer {
  const mark = bytes.toString('hex', 0, 2);
  const zero = bytes.indexOf(0);
  if (mark !== 'fffe' && mark !== 'feff' && zero < 0) return bytes;
  if (ASCII_LINE_AT_AN_END.test(bytes.toString('latin1')))
    throw invalidArgument(
      `${quote(path)} is partly UTF-16 and partly not. Save all of it in one encoding, such as UTF-8.`,
    );
  if (bytes.length % 2) return bytes;
  const isBigEndian = mark === 'feff' || (mark !== 'fffe' && zero % 2 === 0);
  return Buffer.from((isBigEndian ? bytes.swap16() : bytes).toString('utf16le'));
}

async function readLimited(path: string): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const slice of readSource({ file: path })) {
    size += slice.length;
    if (size > MAX_FILE_BYTES)
      throw new ChunkjetError('LIMIT_EXCEEDED', `${quote(path)} is over 16 MiB, too much for a list of patterns.`);
    pieces.push(Buffer.from(slice));
  }
  return Buffer.concat(pieces);
}
