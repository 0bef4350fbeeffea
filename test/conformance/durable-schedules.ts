import type { ScheduleOptions } from 'pulsebus';
import { gate } from '../support/async';
import { flowOf, Ping, startBus } from '../support/bus';
import { subject, until, type Store } from './store';

export function runsSchedules(store: Store) {
  const withSchedule = (options: Partial<ScheduleOptions>) => ({
    ...store.bus(),
    schedules: [{ name: 'tick', pulse: (dueAt: Date) => new Ping(+dueAt), ...options }],
  });

  test.each([true, false])(
    'catchUp sends the last tick that no process sent, once (durable: %s)',
    async (durable) => {
      const got: number[] = [];
      const run = async (everyMs: number) => {
        const flow = flowOf(Ping, ({ n }) => got.push(n), { name: 'subject', durable });
        const { nexus } = await startBus([flow], withSchedule({ everyMs, catchUp: 'last' }));
        await nexus.idle();
        await nexus.stop();
      };
      await run(2 ** 50);
      expect(got).toEqual([]);
      // A period as long as the time since the epoch has one tick, which is about now.
      const dueAt = Date.now() + 1;
      await until(() => Date.now() > dueAt + 5);
      await run(dueAt);
      await run(dueAt);
      expect(got).toEqual([dueAt]);
    },
  );

  test('overlap skips ticks while another process runs the one before', async () => {
    const [got, go] = [[] as number[], gate()];
    const handle = ({ n }: Ping) => (got.push(n), go.opened);
    const schedule = { everyMs: 50, overlap: 'skip' } as const;
    await startBus([subject(handle, { concurrency: 5 })], withSchedule(schedule));
    await until(() => got.length === 1);
    const { nexus } = await startBus([subject(handle, { concurrency: 5 })], withSchedule(schedule));
    await until(() => nexus.health().schedules!.tick!.skipped >= 3);
    expect(got).toHaveLength(1);
    go.open();
    await until(() => got.length > 1);
  });

  test("overlap skips ticks while another service's subscriber runs the one before", async () => {
    const [got, go] = [[] as number[], gate()];
    const handle = ({ n }: Ping) => (got.push(n), go.opened);
    await startBus([subject(handle, { concurrency: 5, subscribe: true })], store.bus());
    const schedule = withSchedule({ everyMs: 50, overlap: 'skip' });
    const { nexus } = await startBus([], { ...schedule, publishes: [Ping] });
    await until(() => got.length > 0 && nexus.health().schedules!.tick!.skipped >= 3);
    expect(got).toHaveLength(1);
    go.open();
    await until(() => got.length > 1);
  });
}
