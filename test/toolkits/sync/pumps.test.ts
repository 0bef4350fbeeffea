import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { DelegatePump, MessagePump } from 'pulsebus/sync';
import { gate, settle, stateOf } from '../../support/async';

afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

describe('MessagePump', () => {
  test('runs one at a time, off the stack of post, and counts the running message', async () => {
    const first = gate();
    const seen: unknown[] = [];
    const pump = new MessagePump((message) => (seen.push(message), first.opened));
    pump.post('a');
    pump.post(undefined);
    expect(seen).toEqual([]);
    await settle();
    expect([seen, pump.count]).toEqual([['a'], 2]);
    first.open();
    await pump.drain();
    expect([seen, pump.count]).toStrictEqual([['a', undefined], 0]);
  });

  test('promised messages keep their place, and errors do not stop the pump', async () => {
    const late = gate<string>();
    const seen: unknown[] = [];
    const pump = new MessagePump<string>(
      (message) => {
        if (message === 'bad') throw 'thrown';
        seen.push(message);
      },
      { onError: (error) => seen.push(error) },
    );
    pump.post(late.opened);
    pump.post(Promise.reject('rejected'));
    pump.post('bad');
    pump.post('last');
    await settle();
    expect(seen).toEqual([]);
    late.open('first');
    await pump.drain();
    expect(seen).toEqual(['first', 'rejected', 'thrown', 'last']);
  });

  test('a subclass can override handleError', async () => {
    class Counting extends MessagePump<string> {
      readonly errors: unknown[] = [];
      protected override handleError(error: unknown) {
        this.errors.push(error);
      }
    }
    const pump = new Counting((message) => Promise.reject(message));
    pump.post('a');
    await pump.drain();
    expect(pump.errors).toEqual(['a']);
  });

  test.each([
    [undefined, 'first'],
    [() => Promise.reject(new Error('second')), 'second'],
  ])('an error that nothing handles becomes a warning', async (onError, message) => {
    const warning = jest.spyOn(process, 'emitWarning').mockImplementation();
    const pump = new MessagePump(() => Promise.reject(new Error('first')), { onError });
    pump.post(1);
    await settle();
    expect(warning.mock.calls).toEqual([[expect.stringContaining(message), expect.anything()]]);
  });

  test('each message runs in the async context of its poster', async () => {
    const storage = new AsyncLocalStorage<string>();
    const seen: unknown[] = [];
    const pump = new MessagePump(() => seen.push(storage.getStore()));
    storage.run('a', () => pump.post(1));
    storage.run('b', () => pump.post(Promise.resolve(2)));
    pump.post(3);
    await pump.drain();
    expect(seen).toEqual(['a', 'b', undefined]);
  });

  test('drain includes later posts, and a busy pump lets timers run', async () => {
    let timerRan = false;
    setTimeout(() => (timerRan = true), 1);
    const pump: MessagePump<void> = new MessagePump(() => timerRan || pump.post());
    pump.post();
    await pump.drain();
    expect(timerRan).toBe(true);
  });

  test('drain can be cancelled', async () => {
    const pump = new MessagePump(() => gate().opened);
    const controller = new AbortController();
    pump.post(1);
    const drain = pump.drain({ signal: controller.signal });
    controller.abort('why');
    await expect(drain).rejects.toBe('why');
  });

  test('bad arguments are refused', () => {
    expect(() => new MessagePump(undefined as never)).toThrow(/"callback" takes a function/);
    expect(() => new DelegatePump({ capacity: 0 })).toThrow(/DelegatePump: "capacity"/);
  });
});

describe('DelegatePump', () => {
  function busyPump(capacity?: number) {
    const { opened, open } = gate();
    const onError = jest.fn();
    const pump = new DelegatePump({ onError, capacity });
    pump.post(() => opened);
    return { pump, open, onError };
  }

  test('send waits its turn, and gives the result or the error to its caller alone', async () => {
    const { pump, open, onError } = busyPump();
    const answer: Promise<number> = pump.send(async () => 42);
    expect(await stateOf(answer)).toBe('pending');
    open();
    await expect(pump.send(() => Promise.reject('no'))).rejects.toBe('no');
    expect(await answer).toBe(42);
    expect(onError).not.toHaveBeenCalled();
  });

  test('the error of a posted function goes to onError, as does what is no function', async () => {
    const { pump, open, onError } = busyPump();
    pump.post(() => Promise.reject('no'));
    pump.post(Promise.resolve(42) as never);
    open();
    await pump.drain();
    expect(onError.mock.calls).toMatchObject([
      ['no'],
      [{ code: 'INVALID_OPTION', message: expect.stringMatching(/a function, but got .*number/) }],
    ]);
  });

  test('send runs in the async context of its caller, and leaves no timer or listener', async () => {
    jest.useFakeTimers();
    const { pump, open } = busyPump();
    const storage = new AsyncLocalStorage<string>();
    const { signal } = new AbortController();
    const read = () => storage.getStore();
    const store = storage.run('sender', () => pump.send(read, { signal, timeoutMs: 10 }));
    open();
    await pump.drain({ signal });
    expect(await store).toBe('sender');
    expect([jest.getTimerCount(), getEventListeners(signal, 'abort')]).toEqual([0, []]);
  });

  test('a function that timed out or was cancelled in the queue never runs', async () => {
    jest.useFakeTimers();
    const { pump, open } = busyPump();
    const work = jest.fn();
    const controller = new AbortController();
    await expect(pump.send(work, { timeoutMs: 0 })).rejects.toMatchObject({ code: 'TIMEOUT' });
    const sends = Promise.allSettled([
      pump.send(work, { timeoutMs: 10 }),
      pump.send(work, { signal: controller.signal }),
    ]);
    expect(pump.count).toBe(3);
    jest.advanceTimersByTime(10);
    controller.abort('why');
    expect(await sends).toMatchObject([{ reason: { code: 'TIMEOUT' } }, { reason: 'why' }]);
    expect(pump.count).toBe(1);
    open();
    await pump.drain();
    expect(work).not.toHaveBeenCalled();
  });

  test('once a function has begun, its timeout and signal no longer count', async () => {
    jest.useFakeTimers();
    const { pump, open } = busyPump();
    const controller = new AbortController();
    const work = () => (controller.abort(), jest.advanceTimersByTime(100), 'done');
    const result = pump.send(work, { timeoutMs: 10, signal: controller.signal });
    open();
    expect(await result).toBe('done');
  });

  test('a full pump refuses more, and keeps what it has', async () => {
    const { pump, open } = busyPump(1);
    const kept = pump.send(() => 'kept');
    expect(() => pump.post(() => 0)).toThrow(expect.objectContaining({ code: 'PUMP_FULL' }));
    await expect(pump.send(() => 0)).rejects.toMatchObject({ code: 'PUMP_FULL' });
    open();
    expect(await kept).toBe('kept');
  });
});
