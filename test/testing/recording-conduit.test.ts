import { getEventListeners } from 'node:events';
import { Container } from 'inversify';
import { Conduit, Query } from 'pulsebus';
import { RecordingConduit } from 'pulsebus/testing';
import { gate } from '../support/async';
import { failureOf, Ping, Pong } from '../support/bus';

class LoudPing extends Ping {}
class Double extends Query<number> {
  constructor(readonly n: number) {
    super();
  }
}

it('records every kind of call in order, and sorts the pulses by class', async () => {
  const conduit = new RecordingConduit().answer(Double, 0);
  await conduit.send(new Ping(1), { priority: 5 });
  expect(conduit.trySend(new Pong(2))).toBe(true);
  await conduit.sendAll([new LoudPing(3)]);
  await conduit.sendAndWait(new Pong(4));
  await conduit.ask(new Double(5));

  expect(conduit.sent).toStrictEqual([
    new Ping(1),
    new Pong(2),
    new LoudPing(3),
    new Pong(4),
    new Double(5),
  ]);
  expect(conduit.sentOf(Ping).map(({ n }) => n)).toEqual([1, 3]);
  expect(conduit.calls.map(({ method }) => method)).toEqual([
    'send',
    'trySend',
    'send',
    'sendAndWait',
    'ask',
  ]);
  expect(conduit.calls[0]!.options).toEqual({ priority: 5 });
});

it('answers with a value, a function or its error, also after clear', async () => {
  const conduit = new RecordingConduit().answer(Double, 7);
  expect(await conduit.ask(new Double(1))).toBe(7);
  conduit.answer(Double, async ({ n }) => n * 2).clear();
  expect(conduit.sent).toEqual([]);
  expect(await conduit.ask(new Double(4))).toBe(8);
  conduit.answer(Double, () => {
    throw new RangeError('too large');
  });
  await expect(conduit.ask(new Double(4))).rejects.toThrow(RangeError);
  // @ts-expect-error -- the answer is a number
  conduit.answer(Double, 'eight');
});

it('says how to give an answer that it lacks', async () => {
  expect(await failureOf(new RecordingConduit().ask(new Double(1)))).toMatchObject({
    code: 'NO_ANSWER',
    message: expect.stringContaining('conduit.answer(Double, …)'),
  });
});

it('cancels an ask, and leaves no listener', async () => {
  const conduit = new RecordingConduit().answer(Double, gate<number>().opened);
  const controller = new AbortController();
  const asking = conduit.ask(new Double(1), { signal: controller.signal });
  controller.abort('enough');
  expect(await failureOf(asking)).toBe('enough');

  const { signal } = new AbortController();
  await conduit.answer(Double, 2).ask(new Double(1), { signal });
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});

it('refuses, and does not record, what the bus would refuse', async () => {
  const conduit = new RecordingConduit();
  expect((await failureOf(conduit.send({} as Ping))).code).toBe('INVALID_PULSE');
  expect((await failureOf(conduit.send(new Ping(), { delayMs: -1 }))).code).toBe('INVALID_OPTION');
  expect(await failureOf(conduit.send(new Ping(), { signal: AbortSignal.abort('no') }))).toBe('no');
  expect(() => conduit.answer(Ping as never, 1)).toThrow(/extends Query/);
  expect(conduit.sent).toEqual([]);
});

it('stands in for the Conduit in a container', () => {
  const container = new Container();
  container.bind(Conduit).to(RecordingConduit);
  expect(container.get(Conduit).trySend(new Ping())).toBe(true);
});
