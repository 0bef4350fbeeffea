import { showPath } from '../../core/crossing';
import { PulseBusError } from '../../core/errors';
import { rule, type Rule } from '../../core/options';
import type { Fields } from './revival';

/** A schema of Zod, Valibot, ArkType or any other library that implements Standard Schema. */
export interface StandardSchema {
  readonly '~standard': {
    readonly version: 1;
    readonly validate: (value: unknown) => unknown;
  };
}

interface Result {
  readonly value?: unknown;
  readonly issues?: readonly { readonly path?: readonly unknown[] }[];
}

const MAX_PATHS_SHOWN = 10;

/** @internal */
export const aSchema: Rule = rule(
  "a Standard Schema, such as Zod's or Valibot's",
  (value) =>
    typeof (value as Partial<StandardSchema> | null)?.['~standard']?.validate === 'function',
);

/** @internal Gives the schema's output. Throws `INVALID_PULSE` with paths alone, as a schema's messages may quote values. */
export function parseFields(schema: StandardSchema, fields: Fields, name: string): unknown {
  let result: Result | PromiseLike<unknown>;
  try {
    result = schema['~standard'].validate(fields) as typeof result;
  } catch (cause) {
    throw new PulseBusError('INVALID_PULSE', `The schema of ${name} threw.`, { cause });
  }
  if ('then' in result) {
    result.then(undefined, () => {});
    // Zod also answers with a promise when a rule throws.
    throw new PulseBusError(
      'INVALID_PULSE',
      `The schema of ${name} gave no answer at once: one of its rules is async, or threw. It must be synchronous, so make such checks in a flow.`,
    );
  }
  if (!result.issues) return result.value;
  const shown = result.issues.slice(0, MAX_PATHS_SHOWN);
  const paths = new Set(
    shown.map(
      ({ path = [] }) => showPath(Array.from(path, keyOf)).replace(/^\./, '') || 'the top level',
    ),
  );
  const more = result.issues.length > shown.length ? ', and more' : '';
  throw new PulseBusError(
    'INVALID_PULSE',
    `${name} does not fit its schema at: ${[...paths].join(', ')}${more}.`,
  );
}

function keyOf(segment: unknown): string | number {
  const key = typeof segment === 'object' ? (segment as { key?: unknown } | null)?.key : segment;
  return typeof key === 'string' || typeof key === 'number' ? key : '?';
}
