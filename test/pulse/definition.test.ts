import { inspect } from 'node:util';
import { Decimal } from 'decimal.js';
import { pulse, Pulse, type PulseOptions, type PulseType } from 'pulsebus';
import ts from 'typescript';
import * as v from 'valibot';
import { z } from 'zod';
import { PulseFormat } from '../../src/durable/format/pulse-format';
import { PulseRegistry } from '../../src/pulse/wire';
import { Sample } from '../conformance/fixtures/samples';
import { failureOf, flowOf, memoryLogger, startBus } from '../support/bus';
import {
  BillChecker,
  Billed,
  CheckBill,
  decimal,
  describeBill,
  makeBill,
} from './fixtures/billing';

/** One release's class of a pulse. */
function release(options: PulseOptions, base = Sample) {
  class Order extends base {}
  pulse({ type: 'order', ...options })(Order);
  return Order;
}

/** Stores `sent` as its own release would, and reads it as a release with the class `type`. */
function readAs(type: PulseType, sent: Pulse): any {
  const settings = { writeFormat: 1, maxPulseBytes: Infinity } as const;
  const formatOf = (known: PulseType) =>
    new PulseFormat(new PulseRegistry([known]), settings, memoryLogger().logger);
  const message = { pulse: sent, correlationId: '', priority: 0 };
  return formatOf(type).read(formatOf(sent.constructor as PulseType).write(message));
}

const First = release({});

describe('names', () => {
  test('a pulse of a former type arrives as the renamed class', () => {
    const Renamed = release({ type: 'order-placed', formerTypes: ['order'] });
    expect(readAs(Renamed, new First()).pulse).toBeInstanceOf(Renamed);
    expect(Renamed.type).toBe('order-placed');
    expect(new PulseRegistry([Renamed]).list()).toEqual([Renamed]);
  });

  test("a former type may not be another class's name", () => {
    const Renamed = release({ type: 'order-placed', formerTypes: ['order'] });
    expect(() => new PulseRegistry([First, Renamed]).typeNamed('order')).toThrow('formerTypes');
  });

  test('a subclass inherits the version and the codecs, but no name', () => {
    const Base = release({
      formerTypes: ['old'],
      version: 2,
      upgrade: { 1: (fields) => ({ ...fields, upgraded: true }) },
      codecs: [decimal],
    });
    class Rush extends Base {}
    const OldRush = release({ type: 'Rush', codecs: [decimal] });
    const { pulse } = readAs(Rush, new OldRush({ total: new Decimal(1) }));
    expect({ ...pulse }).toEqual({ total: new Decimal(1), upgraded: true });
    expect(() => new PulseRegistry([Rush]).typeNamed('old')).toThrow('No pulse class');
  });

  test.each([true, false])(
    'with experimentalDecorators %p, a static type must agree',
    (experimentalDecorators) => {
      const define = (body: string) => {
        const source = `@pulse({ type: 'a' }) class Order extends Pulse { ${body} }; result(Order);`;
        const compilerOptions = { experimentalDecorators, target: ts.ScriptTarget.ES2022 };
        const { outputText } = ts.transpileModule(source, { compilerOptions });
        let type: unknown;
        // eslint-disable-next-line @typescript-eslint/no-implied-eval -- it runs what was just compiled
        new Function('pulse', 'Pulse', 'result', outputText)(
          pulse,
          Pulse,
          (made: PulseType) => (type = made.type),
        );
        return type;
      };
      expect(define('')).toBe('a');
      expect(define("static type = 'a'")).toBe('a');
      expect(() => define("static type = 'b'")).toThrow("the static type 'b'");
    },
  );
});

describe('versions', () => {
  const upgrade = {
    1: (fields: object) => ({ ...fields, currency: 'EUR' }),
    2: ({ cents, ...rest }: { cents: number }) => ({ ...rest, total: cents / 100 }),
  };
  const Third = release({ version: 3, upgrade });

  test('each step from the stored version runs, and the pulse keeps its identity', () => {
    const sent = new First({ cents: 250 });
    const { pulse } = readAs(Third, sent);
    expect({ ...pulse }).toEqual({ currency: 'EUR', total: 2.5 });
    expect(pulse).toMatchObject({ pulseId: sent.pulseId, pulseTime: sent.pulseTime });
    const Second = release({ version: 2, upgrade: { 1: upgrade[1] } });
    expect(readAs(Third, new Second({ cents: 1, currency: 'NOK' })).pulse.currency).toBe('NOK');
  });

  test('older code does not read a newer version', () => {
    expect(readAs(First, new Third())).toMatchObject({
      error: { code: 'UNREADABLE_PULSE' },
      lacks: { type: 'order', version: 3 },
    });
  });

  test.each<[string, () => any]>([
    ['threw', () => JSON.parse('')],
    ['gave undefined', () => {}],
    ['threw', () => Promise.reject(new Error('late'))],
  ])('a step that fails is named: it %s (%#)', (problem, step) => {
    const { error, lacks } = readAs(release({ version: 2, upgrade: { 1: step } }), new First());
    expect(error.message).toContain(`The upgrade of order from version 1 ${problem}`);
    expect(lacks).toBeUndefined();
  });
});

test.each<[string, any]>([
  ['no step from version 2 to 3', { version: 3, upgrade: { 1: Object } }],
  ['no step from version 1 to 2', { version: 2 }],
  ['"upgrade.1" would never run', { upgrade: { 1: Object } }],
  ['not async', { version: 2, upgrade: { 1: async () => ({}) } }],
  ['"version" takes a whole number', { version: 0 }],
  ['"schema" takes a Standard Schema', { schema: {} }],
  ['codecs[0]: "decode" takes', { codecs: [{ ...decimal, decode: undefined }] }],
  ['other than Object and Array', { codecs: [{ ...decimal, type: Object }] }],
  ['two codecs are called "decimal"', { codecs: [decimal, decimal] }],
  ['unknown option "formerType"', { formerType: 'a' }],
])('wrong options are refused where the class is defined: %s', (message, options) => {
  expect(() => release(options)).toThrow(message);
});

test('only a class that extends Pulse is taken', () => {
  expect(() => pulse()(Date as never)).toThrow('@pulse takes a class that extends Pulse');
  expect(() => pulse()(Pulse)).toThrow('@pulse takes a class that extends Pulse');
});

describe.each([
  {
    library: 'Zod',
    schema: z.object({
      lines: z.array(z.object({ count: z.number() })),
      currency: z.string().default('EUR'),
    }),
    slow: z.object({}).refine(async () => true),
  },
  {
    library: 'Valibot',
    schema: v.object({
      lines: v.array(v.object({ count: v.number() })),
      currency: v.optional(v.string(), 'EUR'),
    }),
    slow: v.objectAsync({}),
  },
])('a schema of $library', ({ schema, slow }) => {
  const Order = release({ schema });

  test('refuses a send with paths and no values, and flows in memory get a pulse as it was sent', async () => {
    const handled: Pulse[] = [];
    const { conduit, nexus } = await startBus([flowOf(Order, (order) => handled.push(order))]);
    const error = await failureOf(
      conduit.send(new Order({ lines: [{ count: 'hunter2' }], currency: 1 })),
    );
    expect(error).toMatchObject({
      code: 'INVALID_PULSE',
      message: 'order does not fit its schema at: lines[0].count, currency.',
    });
    expect(inspect(error)).not.toContain('hunter2');
    await conduit.send(new Order({ lines: [] }));
    await nexus.idle();
    expect(handled.map((order) => ({ ...order }))).toEqual([{ lines: [] }]);
  });

  test('parses a stored pulse after its upgrade, and lays the output over the fields', () => {
    const Second = release({
      schema,
      version: 2,
      upgrade: { 1: (old) => ({ ...old, lines: [] }) },
    });
    const { pulse } = readAs(Second, new First({ note: 'kept' }));
    expect({ ...pulse }).toEqual({ note: 'kept', lines: [], currency: 'EUR' });
  });

  test('makes a stored pulse that fails it unreadable', () => {
    const { error, lacks } = readAs(Order, new First());
    expect(error).toMatchObject({
      code: 'INVALID_PULSE',
      message: expect.stringContaining('lines'),
    });
    expect(lacks).toBeUndefined();
  });

  test('is refused if it is async', () => {
    expect(readAs(release({ schema: slow }), new First()).error.message).toContain('synchronous');
  });
});

describe('codecs', () => {
  const described = '65a1b2c3d4e5f60718293a4b 2030-01-02T03:04:05.000+01:00 0.3 5';

  test('carry a Decimal, a Luxon date and an ObjectId through a store', () => {
    expect(describeBill(readAs(Billed, new Billed(makeBill())).pulse.bill)).toBe(described);
  });

  test('carry them to a thread and back, beside what only a thread can take', async () => {
    const heard: string[] = [];
    const { conduit, nexus } = await startBus(
      [BillChecker, flowOf(Billed, ({ bill }) => heard.push(describeBill(bill)))],
      { workers: { maxThreads: 1 } },
    );
    const shared = new Int32Array(new SharedArrayBuffer(4));
    expect(await conduit.ask(new CheckBill(makeBill(), shared))).toBe(described);
    await nexus.idle();
    expect(heard).toEqual([described]);
    expect(shared[0]).toBe(7);
  });

  test('run before the schema, and keep an instance that is reached twice as one', () => {
    const Order = release({ codecs: [decimal], schema: z.object({ net: z.instanceof(Decimal) }) });
    const net = new Decimal(1);
    const { pulse } = readAs(Order, new Order({ net, gross: net }));
    expect(pulse.net).toEqual(net);
    expect(pulse.gross).toBe(pulse.net);
  });

  test('that fail are named, with the path', () => {
    const sendWith = (encode: (value: unknown) => unknown) => {
      const Order = release({ codecs: [{ ...decimal, encode }] });
      return readAs(Order, new Order({ net: new Decimal(1) }));
    };
    expect(() => sendWith(() => JSON.parse(''))).toThrow(
      'order.net cannot be cloned: the codec "decimal" threw',
    );
    expect(() => sendWith(() => Promise.resolve('1'))).toThrow('the codec "decimal" threw');
    expect(() => sendWith((value) => value)).toThrow('must encode it as plain data');
    expect(() => sendWith((value) => ({ value }))).toThrow('it holds itself');
    expect(sendWith(() => 'no number').error.message).toContain(
      'fields.net made the codec "decimal" throw',
    );
  });
});
