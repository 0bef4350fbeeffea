import { Container } from 'inversify';
import { addHostedService, Host, HostedService, Pulse, toMermaid } from 'pulsebus';
import type { ScheduleOptions } from 'pulsebus';
import { advance, eventsOn } from '../flow-control/support';
import { gate } from '../../support/async';
import { flowOf, makeBus, startBus } from '../../support/bus';

class Tick extends Pulse {
  constructor(readonly dueAt: Date) {
    super();
  }
}
const HOUR = 3_600_000;
const schedulesOf = (options: Partial<ScheduleOptions>) => ({
  schedules: [{ name: 'nightly', pulse: (dueAt: Date) => new Tick(dueAt), ...options }],
});

async function scheduled(options: Partial<ScheduleOptions>, now: string | number = 0) {
  jest.setSystemTime(new Date(now));
  const ticks: Tick[] = [];
  const bus = await startBus([flowOf(Tick, (tick) => ticks.push(tick))], schedulesOf(options));
  return { ...bus, ticks, times: () => ticks.map(({ dueAt }) => dueAt.toISOString().slice(5, 16)) };
}

/** Quicker than the async form, which takes a real millisecond for each timer. */
async function advanceHours(hours: number) {
  for (let step = 0; step < hours * 4; step++) {
    jest.advanceTimersByTime(HOUR / 4);
    await advance(0);
  }
}

test('everyMs counts from the epoch, and two buses give a tick one id', async () => {
  const a = await scheduled({ everyMs: 5000 }, 7000);
  const b = await scheduled({ everyMs: 5000 }, 7000);
  const other = await scheduled({ everyMs: 5000, name: 'other' }, 7000);
  await advance(8000);
  const ids = ({ ticks }: typeof a) => ticks.map(({ pulseId }) => pulseId);
  expect(a.ticks.map(({ dueAt }) => +dueAt)).toEqual([10_000, 15_000]);
  expect(ids(a)).toEqual(ids(b));
  expect(new Set([...ids(a), ...ids(other)]).size).toBe(4);
  expect(ids(a)[0]).toMatch(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/);
  expect(a.nexus.health().schedules).toEqual({
    nightly: { sent: 2, skipped: 0, nextDueAt: new Date(20_000) },
  });
  expect(toMermaid(a.nexus.graph())).toMatch(/nightly.*schedule[^]*sends/);
});

test.each([
  ['does not exist', '2027-03-27T12:00Z', '30 2 * * *', 48, ['03-28T01:00', '03-29T00:30']],
  ['comes twice', '2027-10-30T12:00Z', '30 2 * * *', 48, ['10-31T00:30', '11-01T01:30']],
  [
    'is hourly',
    '2027-10-30T23:45Z',
    '30 * * * *',
    3,
    ['10-31T00:30', '10-31T01:30', '10-31T02:30'],
  ],
])('at a change of daylight saving time, a time that %s', async (_, now, cron, hours, expected) => {
  const { times } = await scheduled({ cron, timeZone: 'Europe/Paris' }, now);
  await advanceHours(hours);
  expect(times()).toEqual(expected);
});

test('six fields begin with the seconds', async () => {
  const { ticks } = await scheduled({ cron: '*/20 * * * * *' });
  await advance(60_000);
  expect(ticks.map(({ dueAt }) => +dueAt)).toEqual([20_000, 40_000, 60_000]);
});

test('a clock that jumps ahead gives one tick within a minute, and counts the rest', async () => {
  const { times, nexus } = await scheduled({ cron: '0 3 * * *', timeZone: 'UTC' });
  jest.setSystemTime(80 * HOUR);
  await advance(60_000);
  expect(times()).toEqual(['01-01T03:00']);
  expect(nexus.health().schedules!.nightly).toEqual({
    sent: 1,
    skipped: 3,
    nextDueAt: new Date(99 * HOUR),
  });
});

test('a clock that steps back repeats no tick, and one that is corrected by a year goes on', async () => {
  const { times } = await scheduled({ everyMs: HOUR }, '2027-06-01T10:30Z');
  await advanceHours(1);
  jest.setSystemTime(new Date('2027-06-01T10:30Z'));
  await advanceHours(2);
  jest.setSystemTime(new Date('2026-02-01T10:30Z'));
  await advanceHours(1);
  expect(times()).toEqual(['06-01T11:00', '06-01T12:00', '02-01T11:00']);
});

test('while a send waits for room, later ticks are skipped and counted', async () => {
  const events = eventsOn('pulsebus:schedule');
  const hang = gate();
  const { nexus } = await startBus(
    [flowOf(Tick, () => hang.opened, { capacity: 1 })],
    schedulesOf({ everyMs: 10 }),
  );
  await advance(50);
  hang.open();
  await advance(10);
  expect(events.map(({ skipped }) => skipped)).toEqual([false, false, false, true, true, false]);
  expect(nexus.health().schedules!.nightly).toMatchObject({ sent: 4, skipped: 2 });
});

test('a pulse function that fails is a problem until it works again', async () => {
  const pulse = (dueAt: Date) => (+dueAt < 30 ? ({} as Tick) : new Tick(dueAt));
  const { nexus, lines, ticks } = await scheduled({ everyMs: 10, pulse });
  await advance(20);
  expect(lines).toMatchObject([{ schedule: 'nightly', err: { code: 'INVALID_PULSE' } }]);
  expect(nexus.health().problems).toEqual([expect.stringContaining('Schedule nightly')]);
  await advance(10);
  expect([nexus.health().ok, ticks.length]).toEqual([true, 1]);
});

test('it runs from the start until the shutdown begins', async () => {
  const [slowStop, handle] = [gate(), jest.fn()];
  class Slow extends HostedService {
    start() {}
    stop = () => slowStop.opened;
  }
  const container = new Container();
  makeBus([flowOf(Tick, handle)], schedulesOf({ everyMs: 10 }), container);
  addHostedService(container, Slow);
  const host = new Host(container);
  await advance(100);
  await host.start();
  await advance(20);
  const stopped = host.stop();
  await advance(100);
  slowStop.open();
  await stopped;
  expect([handle.mock.calls.length, jest.getTimerCount()]).toEqual([2, 0]);
});

test.each([
  [{ cron: '61 * * * *' }, 'no cron expression'],
  [{ cron: '* * *' }, 'no cron expression'],
  [{ cron: '* * * * * * 2030' }, 'no cron expression'],
  [{ cron: '2030-01-01T00:00:00' }, 'no cron expression'],
  [{ cron: '0 0 30 2 *' }, 'matches no date'],
  [{ cron: '* * * * *', timeZone: 'Paris' }, 'no time zone'],
  [{ cron: '* * * * *', everyMs: 5 }, '"cron" or "everyMs"'],
  [{}, '"cron" or "everyMs"'],
  [{ everyMs: 0.5 }, '"everyMs"'],
  [{ everyMs: 5, pulse: undefined }, '"pulse"'],
])('%j is refused at registration, by name', (options, problem) => {
  expect(() => makeBus([], schedulesOf(options))).toThrow(
    new RegExp(`^Schedule 'nightly': .*${problem}`),
  );
});

test('two schedules cannot share a name', () => {
  const { schedules } = schedulesOf({ everyMs: 5 });
  expect(() => makeBus([], { schedules: [...schedules, ...schedules] })).toThrow('two schedules');
});
