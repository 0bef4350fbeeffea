import { createHash } from 'node:crypto';
import { causesOf } from '../../../core/thrown';
import { clip } from '../clip';
import {
  describeError,
  finderOf,
  lineOf,
  timedErrorOf,
  titleOf,
  wholeLineOf,
  wordsOf,
} from '../errors';
import { pulseTypeOf, type PayloadReader } from '../payloads';
import type { LetterDetail, LetterFilter, LetterGroup, LetterRow } from '../protocol';
import type { KeptLetter } from './kept-letters';

const MAX_ROW_MESSAGE_LENGTH = 300;
const WORD = /[\w@][\w@.+-]*/g;
/** A word with a digit or an @ may name one pulse, so it does not tell groups apart. */
const NAMING = /[\d@]/;
const HTTP_STATUS = /^[45]\d\d\.?$/;

type GroupKeys = Pick<LetterGroup, 'key' | 'family'>;

/** It never looks in a payload, or a search would give away what is hidden or redacted. */
export function matcherOf({ reason, text, group }: LetterFilter): (letter: KeptLetter) => boolean {
  const isFound = finderOf(text ?? '');
  const hasText = ({ pulse, error, correlationId }: KeptLetter): boolean =>
    isFound(pulseTypeOf(pulse)) ||
    causesOf(error).some((one) => isFound(wholeLineOf(one))) ||
    pulse.pulseId === text ||
    correlationId === text;
  const keysOf = groupKeyer();
  return (letter) =>
    (reason === undefined || letter.reason === reason) &&
    (text === undefined || hasText(letter)) &&
    (group === undefined || Object.values(keysOf(letter)).includes(group));
}

/** Gives a function that names a letter's group. It remembers, since most letters are alike. */
export function groupKeyer(): (letter: KeptLetter) => GroupKeys {
  const known = new Map<string, GroupKeys>();
  return ({ flow = '', pulse, error }) => {
    const errors = causesOf(error);
    const kind = [flow, pulseTypeOf(pulse), ...errors.map(titleOf)].join('\0');
    const words = errors.map((one) => clip(wordsOf(one), MAX_ROW_MESSAGE_LENGTH)).join('\n');
    const whole = `${kind}\0${words}`;
    if (!known.has(whole)) known.set(whole, groupKeysOf(kind, words));
    return known.get(whole)!;
  };
}

function groupKeysOf(kind: string, words: string): GroupKeys {
  const statuses: string[] = [];
  const pattern = words.replace(WORD, (word) => {
    if (HTTP_STATUS.test(word)) statuses.push(word);
    return NAMING.test(word) ? '#' : word;
  });
  const hash = createHash('sha256').update(`${kind}\0${pattern}`);
  const family = hash.digest('base64url').slice(0, 16);
  return { family, key: `${family}.${statuses.join('.')}` };
}

export function rowOf({ ref, time, pulse, flow, reason, attempts, error }: KeptLetter): LetterRow {
  return {
    ref,
    time: time.getTime(),
    flow,
    pulseType: pulseTypeOf(pulse),
    reason,
    attempts,
    message: clip(wordsOf(error), MAX_ROW_MESSAGE_LENGTH),
    line: lineOf(error),
  };
}

export function detailOf(letter: KeptLetter, readPayload: PayloadReader | undefined): LetterDetail {
  const { pulse, error, correlationId, history } = letter;
  return {
    ...rowOf(letter),
    pulseId: pulse.pulseId,
    correlationId,
    errors: causesOf(error).map(describeError),
    history: history.map(timedErrorOf),
    payload: readPayload?.(pulse),
  };
}
