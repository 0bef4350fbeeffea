// The stored form is a promise to later releases, so it is checked here with no server in between.
import { createSecretKey } from 'node:crypto';
import { inspect } from 'node:util';
import { serialize } from 'node:v8';
import fc from 'fast-check';
import { rankOf } from '../../src/durable/stores/bullmq/priority';
import { putStacksBeforeCauses } from '../../src/durable/format/error-order';
import { readPulse, writePulse } from '../../src/durable/format/stored-pulse';
import { PulseRegistry } from '../../src/pulse/wire';
import { Sample, samples } from './fixtures/samples';
import version1 from './fixtures/version-1.json';

const pulses = new PulseRegistry([Sample]);
// Node makes cloned values outside jest's realm, where their constructors are other objects.
const show = (value: unknown) => inspect(value, { depth: null, maxArrayLength: null });

function roundTrip(fields: object) {
  const message = { pulse: new Sample(fields), correlationId: '', priority: 0 };
  return readPulse(writePulse(message, pulses, Infinity), pulses).pulse as any;
}

test.each(['json', 'cloned'] as const)('reads the %s sample of version 1', (name) => {
  const { pulse, message } = readPulse(JSON.stringify(version1[name]), pulses);
  expect(pulse).toBeInstanceOf(Sample);
  expect(show(pulse)).toBe(show(new Sample(samples[name])));
  expect(message).toMatchObject({
    pulse: { pulseId: '0b9f3c1e-6a55-4d0e-9d55-1f0c2a7e4b10', pulseTime: 1893553445678 },
    correlationId: 'request-7',
    causationId: '5d1c7a90-2f43-4b6b-8a0e-93c4d7e6f821',
    priority: 2.5,
    headers: version1[name].headers,
  });
});

test('still writes the JSON sample as version 1 has it', () => {
  const { message } = readPulse(JSON.stringify(version1.json), pulses);
  expect(JSON.parse(writePulse(message!, pulses, Infinity))).toEqual(version1.json);
});

test('any data comes back as it went', () => {
  const anything = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withUnicodeString: true,
    maxDepth: 3,
  });
  fc.assert(
    fc.property(fc.oneof(anything, fc.jsonValue()), (value) => {
      expect(show(roundTrip({ value }).value)).toBe(show(value));
    }),
    { seed: 7, numRuns: 500 },
  );
});

test.each([
  [undefined],
  [NaN],
  [-0],
  [[undefined]],
  [new Array(2)],
  [Object.assign(new Array(1), { named: 1 })],
  [new Date(0)],
])('%p, which JSON would change, survives as the only field', (value) => {
  expect(show(roundTrip({ value }))).toBe(show(new Sample({ value })));
});

test('shared and circular references survive', () => {
  const shared: Record<string, unknown> = {};
  const copy = roundTrip({ a: shared, b: shared });
  expect(copy.a).toBe(copy.b);
  shared.self = shared;
  const { circle } = roundTrip({ circle: shared });
  expect(circle.self).toBe(circle);
});

test.each([1, 1n])('"__proto__" and "constructor" stay data, beside %p', (other) => {
  const fields = JSON.parse('{"__proto__":{"a":1},"constructor":2,"in":{"__proto__":{"b":3}}}');
  const pulse = roundTrip(Object.assign(fields, { other }));
  expect(Object.getPrototypeOf(pulse)).toBe(Sample.prototype);
  expect(Object.keys(pulse)).toEqual(['__proto__', 'constructor', 'in', 'other']);
  expect(Object.keys(pulse.in)).toEqual(['__proto__']);
  expect([pulse.a, pulse.in.b]).toEqual([undefined, undefined]);
});

test("a higher priority never ranks later, and every rank is in BullMQ's range", () => {
  const finite = fc.double({ noNaN: true, noDefaultInfinity: true });
  fc.assert(
    fc.property(finite, finite, (a, b) => {
      const [first, last] = [rankOf(Math.max(a, b)), rankOf(Math.min(a, b))];
      return Number.isInteger(first) && first >= 1 && first <= last && last < 2 ** 21;
    }),
    { seed: 7, numRuns: 2000 },
  );
  const ranks = Array.from({ length: 16_385 }, (_, index) => rankOf(index - 8192));
  expect(new Set(ranks).size).toBe(ranks.length);
});

describe('an error in a pulse', () => {
  const fromText = (fields: string) =>
    readPulse(JSON.stringify({ ...version1.json, fields }), pulses).pulse as any;
  // { error: Error('outer') }, whose cause is Error('inner'), with the stacks 'S1' and 'S2'.
  const inner = 'rm"\x05inners"\x02S2.';
  const withParts = (parts: string) =>
    Buffer.from(`\xff\x0fo"\x05errorrm"\x05outer${parts}.{\x01`, 'latin1');
  const [node20, later] = [`c${inner}s"\x02S1`, `s"\x02S1c${inner}`].map(withParts) as [
    Buffer,
    Buffer,
  ];

  test('is read whole, whichever Node stored it', () => {
    for (const bytes of [node20, later]) {
      const { error } = fromText(bytes.toString('base64'));
      expect([error.message, error.stack, error.cause.message]).toEqual(['outer', 'S1', 'inner']);
    }
    expect(putStacksBeforeCauses(Buffer.from(node20))).toEqual(later);
  });

  test('is written in the order that every Node reads', () => {
    const error = Object.assign(new Error('outer', { cause: 'CAUSE' }), { stack: 'STACK' });
    const text = writePulse(
      { pulse: new Sample({ error }), correlationId: '', priority: 0 },
      pulses,
      Infinity,
    );
    expect(Buffer.from(JSON.parse(text).fields, 'base64').toString('latin1')).toMatch(
      /STACK.*CAUSE/s,
    );
  });

  test('is reordered whatever lies around it and in its cause', () => {
    const anything = fc.anything({
      withBigInt: true,
      withBoxedValues: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withSparseArray: true,
      withTypedArray: true,
      withUnicodeString: true,
    });
    fc.assert(
      fc.property(anything, anything, (before, value) => {
        const cause = {
          value,
          again: before,
          more: [/a/g, new ArrayBuffer(2), Object(1n), new Error('c', { cause: 1 })],
        };
        const bytes = serialize({ before, error: new Error('outer', { cause }), after: cause });
        const [original, reordered] = [
          bytes.toString('base64'),
          putStacksBeforeCauses(bytes).toString('base64'),
        ].map(fromText);
        expect(reordered).toBeInstanceOf(Sample);
        expect(show(reordered)).toBe(show(original));
      }),
      { seed: 7, numRuns: 100 },
    );
  });

  test('keeps its name, code and scalar fields, and those of its cause', () => {
    const cause = Object.assign(new Error('refused'), {
      code: 'ECONNREFUSED',
      port: 1,
      socket: {},
    });
    const sent = Object.assign(new TypeError('failed', { cause }), { name: 'FetchError' });
    const { error } = roundTrip({ list: [sent], error: sent });
    expect([error.name, error.message, error.stack]).toEqual(['FetchError', 'failed', sent.stack]);
    expect({ ...error.cause }).toEqual({ code: 'ECONNREFUSED', port: 1 });
  });
});

test.each([
  ['sample.value cannot be cloned: it is an instance of URL', new URL('https://a.test/hunter2')],
  ['sample.value[0] cannot be cloned: it is a function', [() => 'hunter2']],
  ['sample', new Error('failed', { cause: () => 'hunter2' })],
  ['sample', createSecretKey(Buffer.from('hunter2'))],
])('what would not arrive whole is refused, without its value (%#)', (text, value) => {
  expect.assertions(2);
  try {
    roundTrip({ value });
  } catch (error) {
    expect(error).toMatchObject({ code: 'NOT_CLONEABLE', message: expect.stringContaining(text) });
    expect(show(error)).not.toContain('hunter2');
  }
});

test.each(['{"card": hunter2}', JSON.stringify({ ...version1.json, headers: ['hunter2'] })])(
  'the reason why a pulse cannot be read quotes none of it (%#)',
  (text) => {
    const { error } = readPulse(text, pulses) as { error: Error };
    expect(error).toMatchObject({ code: 'UNREADABLE_PULSE' });
    expect(show(error)).not.toContain('hunter2');
  },
);
