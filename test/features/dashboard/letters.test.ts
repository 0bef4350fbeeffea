import { Pulse } from 'pulsebus';
import type { DashboardOptions } from 'pulsebus/dashboard';
import { memoryTransport } from 'pulsebus/testing';
import { UnreadablePulse } from '../../../src/durable/format/unreadable-pulse';
import { flowOf, startBus } from '../../support/bus';
import { testDeadLetters } from './letters-suite';
import { serve } from './support';

describe('in memory', () => testDeadLetters());
describe('in a transport', () => testDeadLetters(async () => memoryTransport()));

class Payment extends Pulse {
  card = { number: '4111', holder: 'Grace' };
  items = [{ token: 'abc' }];
  amount = 10n;
  note = '';
}

async function open(
  options: Partial<DashboardOptions>,
  error: unknown,
  pulse: Pulse = new Payment(),
) {
  const { nexus, conduit } = await startBus([flowOf(Pulse, () => Promise.reject(error))]);
  const client = await serve(nexus, options);
  await conduit.send(pulse);
  await nexus.idle();
  const { ref } = (await client.letters())[0]!;
  return { ...client, nexus, ref, letter: await client.read('letter', ref) };
}

test('neither shows nor searches a payload by default, nor the fields of an error', async () => {
  const { letter, letters } = await open(
    {},
    Object.assign(new Error('No'), { sent: '4111 Grace' }),
  );
  expect(letter).not.toHaveProperty('payload');
  expect(JSON.stringify(letter)).not.toContain('Grace');
  expect(await letters({ text: 'Grace' })).toEqual([]);
});

test('redacts and cuts a copy of the payload', async () => {
  const pulse = Object.assign(new Payment(), { note: 'x'.repeat(1e6) });
  const redact = ['card.number', 'payload.items[*].token'];
  const { letter } = await open({ showPayloads: true, redact }, new Error('No'), pulse);
  expect(letter.payload).toEqual({
    card: { number: '[Redacted]', holder: 'Grace' },
    items: [{ token: '[Redacted]' }],
    amount: '10',
    note: `${'x'.repeat(8192)}[Truncated]`,
  });
  expect(pulse.card.number).toBe('4111');
});

test('hides the text of an unreadable stored pulse, in which nothing can be redacted', async () => {
  const pulse = new UnreadablePulse('OldPayment', '{"card":{"number":"4111"}}');
  const { letter } = await open({ showPayloads: true, redact: ['card.number'] }, 'No', pulse);
  expect(letter).toMatchObject({
    pulseType: 'OldPayment',
    payload: expect.stringMatching(/^.Redacted/),
  });
});

test('shows the causes of an error, also in a circle', async () => {
  const cause = Object.assign(new TypeError('Inner'), { code: 'E_INNER' });
  const error = (cause.cause = new Error('Outer', { cause }));
  expect((await open({}, error)).letter.errors).toMatchObject([
    { name: 'Error', message: 'Outer' },
    { name: 'TypeError', code: 'E_INNER', message: 'Inner' },
  ]);
});

test.each([
  ['text', 'text'],
  [null, 'null'],
  [new Proxy({}, { get: () => JSON.parse('!') }), 'an object'],
])('shows a thrown value that is no error, case %#', async (thrown, message) => {
  expect((await open({}, thrown)).letter.errors).toEqual([{ message }]);
});

test("does not take another process's letter for its own of the same number", async () => {
  const [one, other] = [await open({}, 'one'), await open({}, 'other')];
  expect((await other.call('letter', one.ref)).status).toBe(404);
});

test('keeps its letters when a stopped bus refuses a replay', async () => {
  const { nexus, act, ref, letters } = await open({}, 'No');
  await nexus.stop();
  expect((await act('replay', ref)).status).toBe(503);
  expect((await act('replayAll', { until: Date.now() })).status).toBe(503);
  expect(await letters()).toHaveLength(1);
});
