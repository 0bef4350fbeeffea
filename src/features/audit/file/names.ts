import { readdirSync, realpathSync } from 'node:fs';
import { basename, dirname, join, parse, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { aModule, type Rule } from '../../../core/options';

const SEQ_DIGITS = 12;

export const aFile: Rule = aModule;

export function pathOf(file: string | URL): string {
  return typeof file === 'string' && !file.startsWith('file:')
    ? resolve(file)
    : fileURLToPath(file);
}

/** Follows links, so that every name of a trail leads to one lock and one set of rotated files. */
export function realPathOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return join(realpathSync(dirname(path)), basename(path));
  }
}

/** What `audit.jsonl` is renamed to when it is full: `audit.000000001234.jsonl`. */
export function rotatedName(path: string, lastSeq: number): string {
  const { dir, name, ext } = parse(path);
  return join(dir, `${name}.${String(lastSeq).padStart(SEQ_DIGITS, '0')}${ext}`);
}

/** Oldest first. */
export function rotatedFilesOf(path: string): string[] {
  const { dir, name, ext } = parse(path);
  return namesBetween(dir, `${name}.`, ext)
    .filter((seq) => seq.length === SEQ_DIGITS && /^\d+$/.test(seq))
    .sort()
    .map((seq) => rotatedName(path, Number(seq)));
}

/** The middle of each name in `folder` that has this start and end. */
export function namesBetween(folder: string, start: string, end: string): string[] {
  return readdirSync(folder)
    .filter((name) => name.startsWith(start) && name.endsWith(end))
    .map((name) => name.slice(start.length, name.length - end.length));
}
