import { setTimeout as sleep } from 'node:timers/promises';
import { DelegatePump, MessagePump } from 'pulsebus/sync';
import { gate, settle, stateOf } from '../../support/async';

const DEADLOCK = { code: 'DEADLOCK' };
const codeOf = (call: Promise<unknown>) => call.catch((error) => error.code);

/** Resolves after a deadlock check, which has looked at every call that was waiting. */
function nextCheck() {
  const pump = new DelegatePump();
  return codeOf(pump.send(() => pump.drain()));
}

test.each<[string, (pump: DelegatePump, work: () => void) => unknown]>([
  ['its own send', (pump, work) => pump.send(work)],
  ['its own drain', (pump) => pump.drain()],
  [
    'a send through a chain of promises',
    async (pump, work) => {
      await sleep(1);
      await Promise.all([pump.send(work).finally(() => {})]);
    },
  ],
  ['a pump whose work awaits it', (pump, work) => new DelegatePump().send(() => pump.send(work))],
])('a pump that awaits %s gets DEADLOCK, and goes on', async (_, callback) => {
  const pump = new DelegatePump();
  const work = jest.fn();
  await expect(pump.send(() => callback(pump, work))).rejects.toMatchObject(DEADLOCK);
  expect(await pump.send(() => 'next')).toBe('next');
  expect([work.mock.calls, pump.count]).toEqual([[], 0]);
});

test('of three pumps that await each other, one gets DEADLOCK and the others finish', async () => {
  const pumps = [new DelegatePump(), new DelegatePump(), new DelegatePump()];
  const calls = pumps.map((pump, index) =>
    codeOf(pump.send(() => pumps[(index + 1) % 3]!.send(() => 'done'))),
  );
  expect((await Promise.all(calls)).sort()).toEqual(['DEADLOCK', 'done', 'done']);
});

test('a promised message that waits for its own pump gets DEADLOCK', async () => {
  const failure = gate<unknown>();
  const pump = new MessagePump(() => {}, { onError: failure.open });
  pump.post('first');
  pump.post(pump.drain());
  expect(await failure.opened).toMatchObject(DEADLOCK);
});

test('a send that the callback does not await is no deadlock, however long the callback takes', async () => {
  const pump = new DelegatePump();
  const calls: Promise<unknown>[] = [];
  await pump.send(async () => {
    calls.push(
      pump.send(() => 1),
      (async () => await pump.send(() => 2))(),
    );
    await nextCheck();
    await nextCheck();
  });
  expect(await Promise.all(calls)).toEqual([1, 2]);
});

test('a send with a timeout is left to time out', async () => {
  const pump = new DelegatePump();
  expect(await codeOf(pump.send(() => pump.send(() => 1, { timeoutMs: 150 })))).toBe('TIMEOUT');
});

describe('an async error handler', () => {
  class Overriding extends MessagePump<string> {
    protected override handleError(error: unknown) {
      super.handleError(error);
    }
  }

  test.each([MessagePump<string>, Overriding])(
    'is awaited before the next message',
    async (Pump) => {
      const handled = gate();
      const callback = jest.fn().mockRejectedValueOnce('bad');
      const pump = new Pump(callback, { onError: () => handled.opened });
      pump.post('first');
      pump.post('second');
      const drained = pump.drain();
      expect([await stateOf(drained), callback.mock.calls.length]).toEqual(['pending', 1]);
      handled.open();
      await drained;
      expect(callback).toHaveBeenCalledTimes(2);
    },
  );

  test('is awaited when it overrides handleError', async () => {
    const handled = gate();
    class Waiting extends DelegatePump {
      // eslint-disable-next-line @typescript-eslint/no-misused-promises
      protected override handleError() {
        return handled.opened;
      }
    }
    const pump = new Waiting();
    pump.post(() => Promise.reject('bad'));
    await settle();
    expect(pump.count).toBe(1);
    handled.open();
    await pump.drain();
  });

  test('may await its own pump, which then stops waiting for it', async () => {
    const recovered = gate<string>();
    const pump: DelegatePump = new DelegatePump({
      onError: async () => recovered.open(await pump.send(() => 'reset')),
    });
    pump.post(() => Promise.reject('bad'));
    expect(await recovered.opened).toBe('reset');
  });
});
