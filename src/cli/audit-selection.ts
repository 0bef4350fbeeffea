import type { Options, Values } from './command';
import { dateOf, once, TIME } from './filter';

type Fields = Readonly<Record<string, unknown>>;
type Test = (line: Fields) => boolean;

export const SELECTION: Options = {
  from: once('TIME', `Only lines stored at or after this: ${TIME}.`),
  to: once('TIME', 'Only lines stored before this.'),
  type: once('NAME', 'Only lines of this pulse type.'),
  'correlation-id': once('ID', 'Only lines with this correlation id.'),
  context: once('FIELD=VALUE', 'Only lines whose context has this, as in user.id=42.'),
};

/** A test that a line has all that the options ask for, or nothing if they ask for every line. */
export function selectionOf(values: Values): Test | undefined {
  const tests = Object.keys(SELECTION).flatMap((name) => {
    const value = values[name];
    if (value === '') throw new Error(`--${name} is empty. Give it a value, or leave it out.`);
    return value === undefined ? [] : testOf(name, value);
  });
  return tests.length > 0 ? (line) => tests.every((test) => test(line)) : undefined;
}

function testOf(option: string, value: string): Test {
  if (option === 'type') return ({ pulseType }) => pulseType === value;
  if (option === 'correlation-id') return ({ correlationId }) => correlationId === value;
  if (option === 'context') return contextTest(value);
  const limit = dateOf(value, option).getTime();
  return ({ time }) => (option === 'from' ? Number(time) >= limit : Number(time) < limit);
}

function contextTest(pair: string): Test {
  const [, path, wanted] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
  if (path === undefined)
    throw new Error(`--context takes FIELD=VALUE, but got ${JSON.stringify(pair)}.`);
  const steps = path.split('.');
  return ({ context }) => {
    // A field's own name may have a dot in it, as the names of OpenTelemetry's attributes do.
    const found = fieldOf(context, path) ?? steps.reduce(fieldOf, context);
    return (typeof found === 'string' ? found : JSON.stringify(found)) === wanted;
  };
}

function fieldOf(object: unknown, name: string): unknown {
  const has = typeof object === 'object' && object !== null && Object.hasOwn(object, name);
  return has ? (object as Fields)[name] : undefined;
}
