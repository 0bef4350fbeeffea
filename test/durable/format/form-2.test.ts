import { createSecretKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { Decimal } from 'decimal.js';
import fc from 'fast-check';
import { pulse, Pulse, type PulseType } from 'pulsebus';
import { PulseFormat } from '../../../src/durable/format/pulse-format';
import { giveId, hasGivenId } from '../../../src/pulse/given-id';
import { PulseRegistry } from '../../../src/pulse/wire';
import { Sample, samples } from '../../conformance/fixtures/samples';
import { memoryLogger } from '../../support/bus';

@pulse({
  type: 'invoice',
  version: 2,
  upgrade: { 1: (fields) => fields },
  codecs: [{ name: 'decimal', type: Decimal, encode: String, decode: (text) => new Decimal(text) }],
})
class Invoice extends Sample {}

function formatOf(writeFormat: 1 | 2, types: PulseType[] = [Sample, Invoice]) {
  const { logger, lines } = memoryLogger();
  const settings = { writeFormat, maxPulseBytes: 2 ** 20 };
  const format = new PulseFormat(new PulseRegistry(types), settings, logger);
  const write = (pulse: Pulse) => format.write({ pulse, correlationId: 'c', priority: 0 });
  const roundTrip = (fields: object) => {
    const reading = format.read(write(new Sample(fields)));
    if (!reading.message) throw reading.error;
    return reading.pulse as any;
  };
  return { format, write, roundTrip, lines };
}

const form1 = formatOf(1);
const { format, write, roundTrip } = formatOf(2);
const show = (value: unknown) =>
  inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null });

const header = { version: 2, type: 'sample', id: 'a', time: 1, correlationId: 'c', priority: 0 };
const read = (stored: object) => format.read(JSON.stringify({ ...header, ...stored })) as any;
const nested = (depth: number) => JSON.parse(`${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`);

const anything = fc.anything({
  withBigInt: true,
  withBoxedValues: true,
  withDate: true,
  withMap: true,
  withNullPrototype: true,
  withSet: true,
  withSparseArray: true,
  withTypedArray: true,
  withUnicodeString: true,
  key: fc.oneof(fc.string(), fc.constantFrom('__proto__', 'constructor', 'length', '0', 'toJSON')),
  maxDepth: 3,
});

describe('the pinned sample', () => {
  const text = readFileSync(join(__dirname, 'fixtures/version-2.json'), 'utf8');
  const address = { city: 'Oslo' };
  const fields = {
    ...samples.cloned,
    total: new Decimal('19.99'),
    addresses: [address, address],
    sparse: Object.assign(new Array(3), { 1: 'b' }),
    boxed: Object(1n),
    error: Object.assign(new RangeError('too far', { cause: 1 }), { stack: 'S', code: 'FAR' }),
  };

  test('is read whole', () => {
    const { pulse, message } = format.read(text);
    expect(show(pulse)).toBe(show(new Invoice(fields)));
    expect(hasGivenId(pulse)).toBe(true);
    expect(message).toMatchObject({
      pulse: { pulseId: 'invoice-7', pulseTime: 1893553445678 },
      correlationId: 'request-7',
      causationId: 'order-7',
      priority: 2.5,
      headers: { baggage: 'a=1' },
      userHeaders: { tenant: 'acme' },
      tag: 'billing',
    });
  });

  test('is still what is written', () => {
    const sent = new Invoice(fields);
    giveId(sent, 'invoice-7', 1893553445678);
    const written = format.write({ ...format.read(text).message!, pulse: sent });
    expect(written).toBe(JSON.stringify(JSON.parse(text)));
  });
});

describe('all that form 1 keeps arrives equal', () => {
  test('for any data, with shared and circular references', () => {
    fc.assert(
      fc.property(anything, anything, (shared, other) => {
        const fields = { shared, other, map: new Map(), set: new Set([shared]) };
        fields.map.set(shared, [other, fields.map, fields.set]);
        const copy = roundTrip(fields);
        expect(show(copy)).toBe(show(form1.roundTrip(fields)));
        expect(copy.set.has(copy.shared)).toBe(true);
        expect(copy.map.get(copy.shared)[0]).toBe(copy.other);
      }),
      { seed: 7, numRuns: 300 },
    );
  });

  const cause = Object.assign(new Error('refused'), { code: 'ECONNREFUSED', socket: {} });
  test.each<[string, unknown]>([
    ['an error', Object.assign(new TypeError('failed', { cause }), { status: 502 })],
    ['an array of BigInts', BigInt64Array.of(-1n)],
    ['a part of a buffer', Uint16Array.of(1, 2, 3).subarray(1)],
    ['an ArrayBuffer', Uint8Array.of(1, 2).buffer],
    ['odd dates', [new Date(NaN), new Date(-8.64e15), new Date(8.64e15), new Date('0001-01-01')]],
    ['patterns', [/a\/b[/]\n/dgimsuy, new RegExp('')]],
    ['a named property of an array', Object.assign([1], { more: new Date(0) })],
    ['a vast, empty array', new Array(2 ** 32 - 1)],
    [
      'an instance',
      new (class Point {
        x = new Date(0);
      })(),
    ],
  ])('for %s', (_, value) => {
    const shown = (copy: any) => show([copy.value, copy.value.message, { ...copy.value.cause }]);
    expect(shown(roundTrip({ value }))).toBe(shown(form1.roundTrip({ value })));
  });

  test('for any date, which other languages read as ISO text', () => {
    const range = {
      min: new Date('0900-01-01'),
      max: new Date('+010100-01-01'),
      noInvalidDate: true,
    };
    fc.assert(
      fc.property(fc.date(range), (at) => {
        expect(JSON.parse(write(new Sample({ at }))).fields).toEqual({ at: at.toISOString() });
      }),
      { seed: 7, numRuns: 200 },
    );
  });

  test('for a DataView', () => {
    const { view } = roundTrip({ view: new DataView(Uint8Array.of(1, 2, 3).buffer, 1) });
    expect(view.getUint16(0)).toBe(0x0203);
  });

  test('for data that is nested 2,000 deep', () => {
    const value = nested(2000);
    expect(JSON.stringify(roundTrip({ value }).value)).toBe(JSON.stringify(value));
  });

  test('for objects that are reached in more ways than could be written out', () => {
    let value: object = { at: new Date(0) };
    for (let level = 0; level < 60; level++) value = { left: value, right: value };
    let copy = roundTrip({ value }).value;
    for (; copy.left; copy = copy.right) expect(copy.left === copy.right).toBe(true);
    expect(copy).toEqual({ at: new Date(0) });
  });
});

test('form 1 is written only if the transport asks for it and an older release would read it right', () => {
  @pulse({ codecs: [{ name: 'url', type: URL, encode: String, decode: (text) => new URL(text) }] })
  class Coded extends Pulse {}
  @pulse({ version: 2, upgrade: { 1: (fields) => fields } })
  class Later extends Pulse {}
  @pulse({ formerTypes: ['old'] })
  class Renamed extends Pulse {}
  const old = formatOf(1, [Coded, Later, Renamed]);
  expect(old.write(new Coded())).toMatch(/^\{"version":2,"type":/);
  expect(old.write(new Later())).toMatch(/^\{"version":2,"type":/);
  expect(old.write(new Renamed())).toMatch(/^\{"version":1,"type":/);
  expect(write(new Sample())).toMatch(/^\{"version":2,"type":/);
});

describe.each([1, 2] as const)('form %i', (form) => {
  test("keeps the tag, the sender's headers and whether the id was given", () => {
    const { format } = formatOf(form);
    const sent = {
      pulse: new Sample(),
      correlationId: 'c',
      priority: 0,
      tag: 't',
      userHeaders: { a: 'b' },
    };
    expect(hasGivenId(format.read(format.write(sent)).pulse)).toBe(false);
    giveId(sent.pulse, 'mine');
    const { pulse, message } = format.read(format.write(sent));
    expect(message).toMatchObject({ tag: 't', userHeaders: { a: 'b' } });
    expect(hasGivenId(pulse)).toBe(true);
  });

  test('warns once of a class with toJSON and no codec, which arrives as its fields', () => {
    class RecordId {
      high = 1;
      toJSON() {
        return 'one';
      }
    }
    const { roundTrip, lines } = formatOf(form);
    roundTrip({
      at: new Date(),
      bytes: Buffer.of(1),
      plain: new (class Point {
        x = 1;
      })(),
    });
    expect(lines).toEqual([]);
    roundTrip({ id: new RecordId() });
    expect(show(roundTrip({ ids: [new RecordId()] }).ids)).toBe('[ { high: 1 } ]');
    expect(lines).toMatchObject([
      { level: 40, pulseType: 'sample', msg: expect.stringContaining('RecordId') },
    ]);
  });
});

test.each([
  ['sample.value cannot be cloned: it is an instance of URL', new URL('https://a.test/hunter2')],
  ['sample.value[0] cannot be cloned: it is a function', [() => 'hunter2']],
  ['it is a symbol', Object(Symbol('hunter2'))],
  ['SecretKeyObject', createSecretKey(Buffer.from('hunter2'))],
  ['Promise', Promise.resolve('hunter2')],
  ['shared memory', new SharedArrayBuffer(1)],
  ['nested too deeply', nested(3000)],
])('what would not arrive whole is refused, without its value: %s', (text, value) => {
  expect.assertions(2);
  try {
    write(new Sample({ value }));
  } catch (error) {
    expect(error).toMatchObject({ code: 'NOT_CLONEABLE', message: expect.stringContaining(text) });
    expect(show(error)).not.toContain('hunter2');
  }
});

test.each<[string, object, object]>([
  ['type', { type: 'other', pulseVersion: 3 }, { type: 'other', version: 3 }],
  ['version', { type: 'invoice', pulseVersion: 3 }, { type: 'invoice', version: 3 }],
  ['form', { version: 3 }, { type: 'sample', version: 1 }],
  ['codec', { revive: [['codec', ['a'], 'money']] }, { type: 'sample', version: 1 }],
])('a pulse that other code could read says so: an unknown %s', (_, stored, lacks) => {
  expect(read({ fields: { a: 1 }, ...stored }).lacks).toEqual(lacks);
});

describe('a foreign pulse', () => {
  const foreign = { type: 'invoice', foreign: true, fields: { n: 1 } };

  test('needs a version if its class is above 1', () => {
    expect(read(foreign).error.message).toContain('with no version');
    expect(read({ ...foreign, pulseVersion: 1 }).pulse).toBeInstanceOf(Invoice);
    expect(read({ ...foreign, type: 'sample' }).pulse).toBeInstanceOf(Sample);
  });

  test('is held to maxPulseBytes', () => {
    const fields = { text: 'x'.repeat(2 ** 20) };
    expect(read({ foreign: true, fields }).error.code).toBe('PULSE_TOO_LARGE');
  });
});

describe('bad input', () => {
  const fields = { text: 'hunter2', list: [[1, 2]], object: {}, none: null };
  test.each<[string, unknown]>([
    ['is not a list', {}],
    ['has no kind', [7]],
    ['not a list of keys', [['date', 'text']]],
    ['not a list of keys', [['date', [{}]]]],
    ['fields.gone is to be revived, but is not there', [['date', ['gone']]]],
    ['is not there', [['undefined', ['__proto__', 'polluted']]]],
    ['is not there', [['same', ['none'], ['constructor', 'prototype']]]],
    ['is not there', [['boxed', ['list', 'length']]]],
    ['is not there', [['boxed', ['text', 0]]]],
    ['unknown kind', [['constructor', ['text']]]],
    ['fields.text is no valid "bigint"', [['bigint', ['text']]]],
    ['no valid "date"', [['date', ['text']]]],
    ['no valid "regexp"', [['regexp', ['text']]]],
    ['no valid "bytes"', [['bytes', ['text'], 'Function']]],
    ['no valid "map"', [['map', ['list', 0]]]],
    ['no valid "sparse-array"', [['sparse-array', ['object'], -1]]],
    ['refers to no object', [['same', ['none'], ['text']]]],
    [
      'twice',
      [
        ['set', ['list']],
        ['map', ['list']],
      ],
    ],
    ['not an object', [['sparse-array', [], 1]]],
  ])('gets a reason that quotes no value: %s (%#)', (reason, revive) => {
    const { error, lacks } = read({ fields, revive });
    expect(error).toMatchObject({
      code: 'UNREADABLE_PULSE',
      message: expect.stringContaining(reason),
    });
    expect(show(error)).not.toContain('hunter2');
    expect(lacks).toBeUndefined();
  });

  test('is refused if it is nested too deeply', () => {
    const deep = `{"a":${'['.repeat(100_000)}${']'.repeat(100_000)}}`;
    const text = JSON.stringify({ ...header, fields: 0 }).replace(/0\}$/, `${deep}}`);
    expect((format.read(text) as any).error.message).toContain('nested more than 3000 deep');
  });

  test('sets no prototype through a key called __proto__', () => {
    const fields = JSON.parse('{"in":{"__proto__":null},"evil":{"polluted":1}}');
    const { pulse } = read({ fields, revive: [['same', ['in', '__proto__'], ['evil']]] });
    expect(Object.keys(pulse.in)).toEqual(['__proto__']);
    expect(pulse.in.polluted).toBeUndefined();
  });

  test('is read or refused by name, whatever entries are moved about', () => {
    const stored = JSON.parse(readFileSync(join(__dirname, 'fixtures/version-2.json'), 'utf8'));
    const part = (index: number) =>
      fc.oneof(
        {
          weight: 9,
          arbitrary: fc.constantFrom(...stored.revive.map((entry: any) => entry[index] ?? null)),
        },
        { weight: 1, arbitrary: fc.jsonValue({ maxDepth: 2 }) },
      );
    fc.assert(
      fc.property(fc.array(fc.tuple(part(0), part(1), part(2)), { maxLength: 3 }), (revive) => {
        const { error } = read({ ...stored, revive });
        expect(error?.message ?? 'invoice').toMatch(/^invoice/);
      }),
      { seed: 7, numRuns: Number(process.env.FUZZ_RUNS ?? 500) },
    );
  });
});
