import type { ScheduleOptions } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { Database } from '../../../src/durable/stores/memory/database';
import { subject } from '../../conformance/store';
import { gate } from '../../support/async';
import { flowOf, makeBus, Ping, startBus } from '../../support/bus';
import { advance } from '../flow-control/support';

const DAY = 86_400_000;
const daily = (options: Partial<ScheduleOptions> = {}) => [
  { name: 'daily', everyMs: DAY, pulse: (dueAt: Date) => new Ping(+dueAt / DAY), ...options },
];

beforeEach(() => void jest.setSystemTime(DAY / 2));
afterEach(() => jest.restoreAllMocks());

test("it follows memoryTransport's clock, and catches up with the last of the ticks that it missed", async () => {
  const [transport, got] = [memoryTransport(), [] as number[]];
  const start = () =>
    startBus([subject(({ n }) => got.push(n))], {
      transport,
      schedules: daily({ catchUp: 'last' }),
    });
  const first = await start();
  await transport.advance(2 * DAY);
  await first.nexus.stop();
  await transport.advance(4 * DAY);
  const { nexus, lines } = await start();
  await transport.advance(0);
  expect(got).toEqual([1, 2, 6]);
  expect(nexus.health().schedules!.daily).toMatchObject({ sent: 1, skipped: 3 });
  expect(lines).toMatchObject([{ schedule: 'daily', skipped: 3 }]);
});

test('a tick that falls in an outage is sent when that ends, and the later ones are counted and logged', async () => {
  const [transport, got] = [memoryTransport(), [] as number[]];
  const { nexus, lines } = await startBus([subject(({ n }) => got.push(n))], {
    transport,
    schedules: daily({ everyMs: 10_000, pulse: (dueAt) => new Ping(+dueAt - DAY / 2) }),
  });
  const outage = jest.spyOn(Database.prototype, 'add').mockImplementation(() => {
    throw new Error('away');
  });
  await transport.advance(25_000);
  expect(nexus.health().problems).toEqual([expect.stringContaining('Schedule daily')]);
  outage.mockRestore();
  await transport.advance(6000);
  expect(got).toEqual([10_000, 30_000]);
  expect(nexus.health()).toMatchObject({ ok: true, schedules: { daily: { sent: 2, skipped: 1 } } });
  expect(lines).toContainEqual(expect.objectContaining({ schedule: 'daily', skipped: 1 }));
});

test('overlap needs no transport', async () => {
  const [got, go] = [[] as number[], gate()];
  const flow = flowOf(Ping, ({ n }) => (got.push(n), go.opened), { concurrency: 5 });
  const { nexus } = await startBus([flow], { schedules: daily({ everyMs: 10, overlap: 'skip' }) });
  await advance(30);
  go.open();
  await advance(10);
  expect(got).toHaveLength(2);
  expect(nexus.health().schedules!.daily).toMatchObject({ sent: 2, skipped: 2 });
});

test('catchUp is refused without a transport', () => {
  const use = () => makeBus([], { schedules: daily({ catchUp: 'last' }) });
  expect(use).toThrow(/^Schedule 'daily': "catchUp" needs a "transport"/);
});
