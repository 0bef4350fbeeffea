// How users' text is stored. docs/internals/postgres-format.md describes it, and it must not change.
import { createHash } from 'node:crypto';
import { NO_KEY } from '../../store/rows';

const MAX_NAME_LENGTH = 100;
const SHORTENED = /^[\w.-]{50}\.\.[\da-f]{32}$/;
/* eslint-disable no-control-regex */
/** NUL, the escape itself, and half a surrogate pair. */
const UNSTORABLE = /[\0\x01\p{Surrogate}]/gu;
const UNSTORABLE_OR_NOT_ASCII = /[^\x02-\x7f]/g;
const ESCAPED = /\x01([\da-f]{4})/g;
/* eslint-enable no-control-regex */

const hexOf = (unit: string): string => unit.charCodeAt(0).toString(16).padStart(4, '0');
const unitOf = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));

/** Any text in letters, digits, `_`, `-` and dots. */
export function wholeName(text: string): string {
  return text.replace(/[^\w-]/g, (unit) => `.${hexOf(unit)}`);
}

/** As `wholeName`, and short enough for an index. */
export function storedName(text: string): string {
  const name = wholeName(text);
  return name.length <= MAX_NAME_LENGTH ? name : `${name.slice(0, 50)}..${digest(name)}`;
}

/** A long name of format 1 that nothing has registered since is known only in its stored form. */
export function storedFlow(name: string): string {
  return SHORTENED.test(name) ? name : storedName(name);
}

/** @param wholeNames Those of the names that were shortened. */
export function readName(stored: string, wholeNames: Readonly<Record<string, string>>): string {
  const name = SHORTENED.test(stored) ? wholeNames[stored] : stored;
  return name?.replace(/\.([\da-f]{4})/g, unitOf) ?? stored;
}

/** @param key As `keyText` gives it. */
export function storedKey(key: string): string {
  return key === NO_KEY ? NO_KEY : digest(key);
}

/** Writes each unit that the database's `text` cannot hold as U+0001 and four hex digits. */
export function storedText(text: string, isUtf8: boolean): string {
  return text.replace(
    isUtf8 ? UNSTORABLE : UNSTORABLE_OR_NOT_ASCII,
    (unit) => `\x01${hexOf(unit)}`,
  );
}

export function readText(stored: string): string {
  return stored.includes('\x01') ? stored.replace(ESCAPED, unitOf) : stored;
}

export function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}

export function channelOf(schema: string): string {
  return `pulsebus_${schema}`;
}
