import { types } from 'node:util';
import { describe } from './describe';
import { PulseBusError } from './errors';
import { isThenable, noop } from './promises';

/** The longest delay that `setTimeout` takes without overflowing. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

/** What one option takes. */
export interface Rule {
  /** Completes the sentence "The option takes …". */
  readonly takes: string;
  readonly accepts: (value: unknown) => boolean;
  readonly required?: boolean;
  /** Whether a wrong value may hold a password, so that only its type is shown. */
  readonly secret?: boolean;
  /** The rules for the options inside this one. */
  readonly fields?: Readonly<Record<string, Rule>>;
}

/** A rule for every option of `Options`, so that none can be left unchecked. */
export type Rules<Options> = { readonly [Name in keyof Options]-?: Rule };

export function rule(takes: string, accepts: (value: unknown) => boolean): Rule {
  return { takes, accepts };
}

export function integerFrom(min: number): Rule {
  return rule(
    `a whole number from ${min}`,
    (value) => Number.isSafeInteger(value) && (value as number) >= min,
  );
}

export function numberBetween(min: number, max: number): Rule {
  return rule(
    `a number from ${min} to ${max}`,
    (value) => typeof value === 'number' && value >= min && value <= max,
  );
}

export function orInfinity({ takes, accepts }: Rule): Rule {
  return rule(`${takes}, or Infinity`, (value) => value === Infinity || accepts(value));
}

export function oneOf(...choices: readonly string[]): Rule {
  return rule(`one of ${choices.map(describe).join(', ')}`, (value) =>
    choices.includes(value as string),
  );
}

export function arrayOf({ takes, accepts }: Rule): Rule {
  return rule(
    `an array, each item ${takes}`,
    (value) => Array.isArray(value) && Array.from(value).every(accepts),
  );
}

export function required(base: Rule): Rule {
  return { ...base, required: true };
}

export function secret(base: Rule): Rule {
  return { ...base, secret: true };
}

export function shape<Options>(fields: Rules<Options>): Rule {
  return { ...anObject, fields };
}

export const aBoolean = rule('true or false', (value) => typeof value === 'boolean');
export const aFunction = rule('a function', (value) => typeof value === 'function');
/** For an answer that is needed at once: a promise would count as true, and could reject unheard. */
export const aSyncFunction = rule(
  'a function that is not async',
  (value) => aFunction.accepts(value) && !types.isAsyncFunction(value),
);
export const aName = rule(
  'a non-empty string',
  (value) => typeof value === 'string' && value !== '',
);
export const anObject = rule(
  'an object',
  (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
);
export const aSignal = rule('an AbortSignal', isAbortSignal);
export const aDelay = numberBetween(0, MAX_DELAY_MS);
/** A wait that may be endless. */
export const aTimeout = orInfinity(aDelay);
/** A capacity or a concurrency. */
export const aLimit = orInfinity(integerFrom(1));
export const aModule = rule(
  'a path or a file URL',
  (value) => aName.accepts(value) || (value as URL | null)?.protocol === 'file:',
);

/** Duck-typed, since a signal from another realm fails `instanceof`. */
export function isAbortSignal(value: unknown): value is AbortSignal {
  const signal = value as Partial<AbortSignal> | null | undefined;
  return typeof signal?.aborted === 'boolean' && typeof signal.addEventListener === 'function';
}

/** An `INVALID_OPTION` error. `owner` is the call or class that was given the option. */
export function invalidOption(owner: string, problem: string): PulseBusError {
  return new PulseBusError('INVALID_OPTION', `${owner}: ${problem}`);
}

/**
 * Gives what the callback called `name` returned, or throws `INVALID_OPTION` if that is a promise.
 * `aSyncFunction` cannot catch a plain function that returns one, and a promise would count as true.
 */
export function immediate<T>(name: string, answer: T): T {
  if (!isThenable(answer)) return answer;
  answer.then(noop, noop);
  throw new PulseBusError('INVALID_OPTION', `"${name}" gave a promise. Make it synchronous.`);
}

/** Throws `INVALID_OPTION` unless `value`, an argument or option called `name`, fits its rule. */
export function checkValue(owner: string, name: string, value: unknown, expected: Rule): void {
  if (!expected.accepts(value)) {
    const got = expected.secret ? `another ${typeof value}` : describe(value);
    throw invalidOption(owner, `"${name}" takes ${expected.takes}, but got ${got}.`);
  }
  if (expected.fields) checkFields(owner, `${name}.`, value as object, expected.fields);
}

/** Throws `INVALID_OPTION` for an unknown option or a value out of range. `undefined` is "not given". */
export function checkOptions<Options extends object>(
  owner: string,
  options: Options | undefined,
  rules: Rules<Options>,
): void {
  if (options === undefined) return;
  checkValue(owner, 'options', options, anObject);
  // A signal has no enumerable fields, so it would pass as empty options and cancel nothing.
  if (isAbortSignal(options)) throw invalidOption(owner, 'pass the signal as { signal }.');
  checkFields(owner, '', options, rules);
}

function checkFields(
  owner: string,
  prefix: string,
  options: object,
  rules: Readonly<Record<string, Rule>>,
): void {
  for (const name in options) {
    if (Object.hasOwn(rules, name)) continue;
    const known = Object.keys(rules).join(', ');
    throw invalidOption(owner, `unknown option "${prefix}${name}". The options are: ${known}.`);
  }
  for (const name in rules) {
    const value = (options as Record<string, unknown>)[name];
    const expected = rules[name]!;
    if (value !== undefined || expected.required) checkValue(owner, prefix + name, value, expected);
  }
}
