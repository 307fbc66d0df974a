import type { ObjectInfo, WriteResult } from '../index.js';
import { type Field, formatFields, formatSize, labelOf, plural } from './text.js';

/** What a write made, and what it cost. */
export function describeWrite(verb: string, result: WriteResult): string[] {
  const { size, version, newBytes, reusedBytes, storedBytes } = result;
  return [
    `${verb} ${labelOf(result)}: ${formatSize(size)}, version ${version}`,
    `${formatSize(newBytes)} new, ${formatSize(reusedBytes)} already there, ${formatSize(storedBytes)} stored`,
  ];
}

/** A line of a listing. */
export function objectLine(info: ObjectInfo): string {
  const link = info.link ? ` -> ${labelOf(info.link)}` : '';
  return `${info.modified.toISOString()}  ${sizeColumn(info)}  ${info.kind.padEnd(8)}  ${info.name}${link}`;
}

/** A line of a history. */
export function versionLine(info: ObjectInfo): string {
  const change = info.change ?? (info.deleted ? 'delete' : info.kind);
  return `${info.version}  ${info.modified.toISOString()}  ${sizeColumn(info)}  ${change.padEnd(8)}  ${info.creator ?? ''}${info.incomplete ? '  (incomplete)' : ''}`.trimEnd();
}

export function describeObject(info: ObjectInfo): string[] {
  return formatFields([
    ['Name', labelOf(info)],
    ['Kind', info.deleted ? `${info.kind}, deleted` : info.kind],
    ['Incomplete', info.incomplete && `${plural(info.incomplete, 'problem')} when it was made`],
    ['Link to', info.link && labelOf(info.link)],
    ['Size', info.size < 1024 ? formatSize(info.size) : `${formatSize(info.size)} (${info.size} bytes)`],
    ['Version', info.version],
    ['Digest', info.digest],
    ['Token', info.token],
    ['Created', info.created],
    ['Modified', info.modified],
    ['Change', info.change],
    ['Creator', info.creator],
    ['Description', info.description],
    ...Object.entries(info.headers).flatMap(([name, values]) =>
      values.map((value): Field => ['Header', `${name}: ${value}`]),
    ),
    ...metadataFields(info.metadata),
  ]);
}

export function metadataFields(metadata: Record<string, string> = {}): Field[] {
  return Object.entries(metadata).map(([key, value]) => ['Metadata', `${key}=${value}`]);
}

function sizeColumn({ deleted, size }: ObjectInfo): string {
  return (deleted ? 'deleted' : formatSize(size)).padStart(10);
}
