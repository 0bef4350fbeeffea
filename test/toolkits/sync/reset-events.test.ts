import { getEventListeners } from 'node:events';
import { AutoResetEvent, ManualResetEvent } from 'pulsebus/sync';
import { stateOf } from '../../support/async';

afterEach(() => jest.useRealTimers());

describe.each([AutoResetEvent, ManualResetEvent])('%p', (Event) => {
  test('a timeout of 0 polls', async () => {
    expect(await new Event().wait({ timeoutMs: 0 })).toBe(false);
    expect(await new Event(true).wait({ timeoutMs: 0 })).toBe(true);
  });

  test('a wait that timed out takes no signal', async () => {
    jest.useFakeTimers();
    const event = new Event();
    const wait = event.wait({ timeoutMs: 50 });
    jest.advanceTimersByTime(50);
    event.set();
    expect(await wait).toBe(false);
    expect(await event.wait()).toBe(true);
  });

  test('a cancelled wait takes no signal, also when the event is set', async () => {
    const event = new Event();
    const controller = new AbortController();
    const wait = event.wait({ signal: controller.signal });
    controller.abort('why');
    event.set();
    await expect(wait).rejects.toBe('why');
    await expect(event.wait({ signal: controller.signal })).rejects.toBe('why');
    expect(await event.wait({ timeoutMs: 0 })).toBe(true);
  });

  test('a released wait leaves no timer or listener', async () => {
    jest.useFakeTimers();
    const event = new Event();
    const { signal } = new AbortController();
    const wait = event.wait({ signal, timeoutMs: 1000 });
    event.set();
    expect(await wait).toBe(true);
    expect(jest.getTimerCount()).toBe(0);
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test('bad arguments are refused', async () => {
    expect(() => new Event('yes' as never)).toThrow(/"initiallySet" takes true or false/);
    await expect(new Event().wait({ timeoutMs: -1 })).rejects.toThrow(/"timeoutMs"/);
    await expect(new Event().wait(50 as never)).rejects.toMatchObject({ code: 'INVALID_OPTION' });
  });
});

test('an auto-reset event releases one waiter per set, oldest first', async () => {
  const event = new AutoResetEvent();
  const waits = [event.wait(), event.wait(), event.wait()];
  event.set();
  event.set();
  expect(await Promise.all(waits.map(stateOf))).toEqual(['resolved', 'resolved', 'pending']);
});

test('an auto-reset event remembers one signal at most', async () => {
  const event = new AutoResetEvent();
  event.set();
  event.set();
  const polls = [event.wait({ timeoutMs: 0 }), event.wait({ timeoutMs: 0 })];
  expect(await Promise.all(polls)).toEqual([true, false]);
});

test('a manual-reset event releases all waiters, even when reset at once', async () => {
  const event = new ManualResetEvent();
  const waits = [event.wait(), event.wait()];
  event.set();
  expect(event.isSet).toBe(true);
  event.reset();
  expect(event.isSet).toBe(false);
  expect(await Promise.all(waits)).toEqual([true, true]);
  expect(await stateOf(event.wait())).toBe('pending');
});

test.each([AutoResetEvent, ManualResetEvent])('a loop of waits lets timers run', async (Event) => {
  const event = new Event();
  let timerRan = false;
  setTimeout(() => (timerRan = true), 1);
  for (let left = 1_000_000; left > 0 && !timerRan; left--) {
    event.set();
    await event.wait();
  }
  expect(timerRan).toBe(true);
});
