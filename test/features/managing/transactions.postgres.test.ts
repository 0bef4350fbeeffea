import { cancelsInTransactions } from '../../conformance/managing';
import { subject } from '../../conformance/store';
import { clients } from '../../durable/stores/postgres/clients';
import { usePostgres } from '../../durable/stores/postgres/support';
import { gate, range } from '../../support/async';
import { flowOf, Ping, Pong, startBus } from '../../support/bus';

const postgres = usePostgres();

async function transact(work: (transaction: unknown) => Promise<unknown>): Promise<void> {
  const client = await clients['pg']!(postgres.server().url);
  await client.transaction(work).finally(() => client.close());
}

cancelsInTransactions({ bus: postgres.bus, transact });

test('an open transaction that has cancelled a running pulse holds up no other', async () => {
  const [running, released, lastBegun] = [gate(), gate(), gate()];
  const held = subject(() => (running.open(), released.opened));
  const keyed = flowOf(Pong, ({ n }) => n === 4 && lastBegun.open(), {
    name: 'keyed',
    durable: true,
    key: () => 'one',
  });
  // No write is given up for its deadline before the test's own has passed.
  const { conduit, nexus } = await startBus(
    [held, keyed],
    postgres.bus({ sendTimeoutMs: 600_000 }),
  );
  await conduit.send(new Ping(), { tag: 'a' });
  await running.opened;
  await transact(async (transaction) => {
    expect(await nexus.pending.cancel({ tag: 'a' }, { transaction })).toBe(1);
    released.open();
    await conduit.sendAll(range(5).map((n) => new Pong(n)));
    await lastBegun.opened;
  });
  await nexus.idle();
  expect((await nexus.fleet()).flows).toMatchObject({
    subject: { waiting: 0, running: 0, deadLetters: 0 },
    keyed: { waiting: 0, running: 0, deadLetters: 0 },
  });
});
