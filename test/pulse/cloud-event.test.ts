import { inspect } from 'node:util';
import { CloudEvent, HTTP } from 'cloudevents';
import { fromCloudEvent, pulse, Pulse, toCloudEvent } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { z } from 'zod';
import { hasGivenId } from '../../src/pulse/given-id';
import { Sample } from '../conformance/fixtures/samples';
import { flowOf, startBus } from '../support/bus';
import { Billed, describeBill, makeBill } from './fixtures/billing';

@pulse({
  type: 'order-paid',
  formerTypes: ['paid'],
  version: 2,
  upgrade: { 1: (fields) => ({ ...fields, currency: 'EUR' }) },
  schema: z.object({ currency: z.string(), paidAt: z.coerce.date() }),
})
class OrderPaid extends Pulse {
  declare readonly currency: string;
  declare readonly paidAt: Date;

  get isLocal() {
    return this.currency === 'EUR';
  }
}

const source = '/billing';
const event = {
  specversion: '1.0',
  id: 'evt-1',
  source,
  type: 'order-paid',
  time: '2030-01-02T04:04:05.678+01:00',
  pulseversion: 2,
  data: { currency: 'NOK', paidAt: '2030-01-01T00:00:00Z' },
};

test.each(['structured', 'binary'] as const)(
  'an event passes through the SDK in %s mode, and comes back whole',
  (mode) => {
    const sent = new Billed(makeBill());
    const theirs = new CloudEvent(toCloudEvent(sent, { source }));
    expect(theirs.validate()).toBe(true);
    expect(theirs).toMatchObject({
      id: sent.pulseId,
      type: 'Billed',
      data: { bill: { totals: [['net', '0.1']], sentAt: '1970-01-01T00:00:00.005Z' } },
    });
    const back = fromCloudEvent(HTTP.toEvent(HTTP[mode](theirs)), [OrderPaid, Billed]) as Billed;
    expect(describeBill(back.bill)).toBe(describeBill(sent.bill));
    expect(back).toMatchObject({ pulseId: sent.pulseId, pulseTime: sent.pulseTime });
  },
);

test("the SDK's event of a former type and version is upgraded and parsed, with its id and time", () => {
  const { body } = HTTP.structured(new CloudEvent({ ...event, type: 'paid', pulseversion: 1 }));
  const paid: OrderPaid = fromCloudEvent(JSON.parse(body as string), [OrderPaid]);
  expect(paid).toBeInstanceOf(OrderPaid);
  expect({ ...paid }).toEqual({ currency: 'EUR', paidAt: new Date('2030-01-01') });
  expect(paid).toMatchObject({ pulseId: 'evt-1', pulseTime: 1893553445678 });
  expect(hasGivenId(paid)).toBe(true);
});

test('an event needs no time, data or version for a class of version 1', () => {
  const before = Date.now();
  const made = fromCloudEvent({ specversion: '1.0', id: '1', source, type: 'sample' }, [Sample]);
  expect(Object.keys(made)).toEqual([]);
  expect(made.pulseTime).toBeGreaterThanOrEqual(before);
});

test('data is what other systems expect of JSON, and has no stack', () => {
  const shared = { n: 1 };
  const fields = {
    absent: undefined,
    pair: [shared, shared],
    url: new URL('https://a.test/'),
    error: new Error('no'),
  };
  expect(toCloudEvent(new Sample(fields), { source }).data).toStrictEqual({
    pair: [{ n: 1 }, { n: 1 }],
    url: 'https://a.test/',
    error: { name: 'Error', message: 'no' },
  });
});

test('a circular pulse and a missing source are refused', () => {
  const circle: Record<string, unknown> = {};
  circle.self = circle;
  expect(() => toCloudEvent(new Sample({ circle }), { source })).toThrow('sample.circle.self');
  expect(() => toCloudEvent(new Sample(), undefined as never)).toThrow('"source" takes');
});

test("an event is left as it was, and its data hides none of the pulse's members", () => {
  const text = JSON.stringify({ ...event, pulserevive: '[["date",["paidAt"]]]' }).replace(
    '"currency"',
    '"pulseId":"forged","isLocal":true,"__proto__":{"admin":true},"currency"',
  );
  const given = JSON.parse(text);
  const paid = fromCloudEvent(given, [OrderPaid]);
  expect(paid).toMatchObject({ pulseId: 'evt-1', isLocal: false });
  expect('admin' in paid).toBe(false);
  expect(given.data.paidAt).toBe(event.data.paidAt);
});

const deep = JSON.parse(`{"a":${'['.repeat(50_000)}${']'.repeat(50_000)}}`);

test.each<[string, object, string?]>(
  [
    ['"specversion" must be "1.0"', { specversion: '0.3' }],
    ['"id" must be', { id: 'x'.repeat(257) }],
    ['"source" must be', { source: undefined }],
    ['"time" must be', { time: 'hunter2' }],
    ['"pulseversion" must be', { pulseversion: 1.5 }],
    ['"data" must be', { data: 'hunter2' }],
    ['"data_base64" must be', { data_base64: 'AA==' }],
    ['nested', { data: deep }],
    ['"pulserevive" is not JSON', { pulserevive: 'hunter2' }],
    ['may not use', { pulserevive: '[["same",["currency"],[]]]' }],
    ['may not use', { data: { list: {} }, pulserevive: '[["sparse-array",["list"],4000000000]]' }],
    ['needs the codec', { pulserevive: '[["codec",["currency"],"money"]]' }],
    ['with no version', { pulseversion: undefined }],
    ['its schema at: paidAt', { data: { currency: 'EUR', paidAt: 'hunter2' } }],
    ['has version 3', { pulseversion: 3 }, 'UNREADABLE_PULSE'],
    ["type 'sample'", { type: 'sample' }, 'UNKNOWN_PULSE_TYPE'],
  ].map(
    ([reason, change, code = 'INVALID_PULSE']) =>
      [reason, change, code] as [string, object, string],
  ),
)('a wrong event is refused without its data: %s', (reason, change, code) => {
  expect.assertions(2);
  try {
    fromCloudEvent({ ...event, ...change }, [OrderPaid]);
  } catch (error) {
    expect(error).toMatchObject({ code, message: expect.stringContaining(reason) });
    expect(inspect(error)).not.toContain('hunter2');
  }
});

test.each([[undefined], ['{}'], [[event]]])(
  'what is not one parsed event is refused (%#)',
  (given) => {
    expect(() => fromCloudEvent(given, [OrderPaid])).toThrow('Pass the parsed JSON of one event');
  },
);

describe('a parsed pulse whose schema transforms', () => {
  const cents = z.number().transform((euros) => euros * 100);
  @pulse({
    schema: z.object({
      price: cents,
      fee: cents.default(5),
      due: z.string().transform((text) => new Date(text)),
      address: z.object({ city: z.string() }),
    }),
  })
  class Priced extends Pulse {
    declare readonly address: { city: string };
  }
  const data = { price: 2, due: '2030-01-01', address: { city: 'Oslo' } };
  const parsed = { price: 200, fee: 5, due: new Date('2030-01-01'), address: { city: 'Oslo' } };
  const receive = () =>
    fromCloudEvent({ ...event, type: 'Priced', pulseversion: 1, data }, [Priced]);

  test.each([false, true])('is sent on, and transformed once (durable: %s)', async (durable) => {
    const got: Priced[] = [];
    const flow = flowOf(Priced, (priced) => got.push(priced), { name: 'subject', durable });
    const { conduit, nexus } = await startBus([flow], { transport: memoryTransport() });
    await conduit.send(receive());
    await nexus.idle();
    expect(got).toMatchObject([parsed]);
  });

  test('is an event again, with what was changed in it', () => {
    const priced = receive();
    priced.address.city = 'Bergen';
    expect(toCloudEvent(priced, { source }).data).toEqual({ ...data, address: { city: 'Bergen' } });
  });
});
