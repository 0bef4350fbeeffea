import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { BusEvents } from 'pulsebus';
import { range } from '../../support/async';
import { Ping } from '../../support/bus';

export const advance = (ms: number) => jest.advanceTimersByTimeAsync(ms);
export const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
export const pings = (count: number) => range(count).map((n) => new Ping(n));

const cleanUps: (() => void)[] = [];
beforeEach(() => jest.useFakeTimers({ now: 0 }));
afterEach(() => cleanUps.splice(0).forEach((cleanUp) => cleanUp()));

/** What a diagnostics channel publishes, until the test ends. */
export function eventsOn<Name extends keyof BusEvents>(name: Name) {
  const events: BusEvents[Name][] = [];
  const listener = (event: unknown) => void events.push(event as BusEvents[Name]);
  subscribe(name, listener);
  cleanUps.push(() => unsubscribe(name, listener));
  return events;
}
