// The fixtures are what the first release with this transport made and stored. They never change:
// a new format version adds its own, and must go on passing these tests.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from 'pg';
import { Pulse, type FlowContext } from 'pulsebus';
import { keyText } from '../../../../src/durable/store/rows';
import { storedKey, storedName } from '../../../../src/durable/stores/postgres/names';
import { restoreIdentity } from '../../../../src/pulse/pulse';
import { flowOf, startBus } from '../../../support/bus';
import version1 from './fixtures/version-1.json';
import { requireOutsideJest, usePostgres } from './support';

const postgres = usePostgres();
const sqlOf = (version: number) =>
  readFileSync(join(__dirname, `fixtures/version-${version}.sql`), 'utf8');

class Order extends Pulse {
  static readonly type = 'shop:order';
  constructor(
    readonly account: string | number,
    readonly note: string,
    readonly extra?: unknown,
  ) {
    super();
  }
}

/** A database as version 1 left it two minutes ago, when its process was killed. */
async function restore() {
  const connection = await postgres.server().createDatabase();
  const client = new Client(connection);
  await client.connect();
  await client.query(requireOutsideJest('pg-boss').getConstructionPlans('pulsebus') + sqlOf(1));
  const { queue: queues, ...tables } = version1.rows;
  for (const { name, policy } of queues)
    await client.query('SELECT pulsebus.create_queue($1, $2)', [name, { policy }]);
  const shiftMs = Date.now() - 120_000 - Date.parse(version1.recordedOn);
  const shift = (name: string, value: string | null) =>
    value && /_(on|after)$/.test(name) ? new Date(Date.parse(value) + shiftMs).toJSON() : value;
  for (const [table, rows] of Object.entries(tables)) {
    const columns = Object.keys(rows[0]!).join();
    await client.query(
      `INSERT INTO pulsebus.${table} (${columns})
       SELECT ${columns} FROM json_populate_recordset(NULL::pulsebus.${table}, $1)`,
      [JSON.stringify(rows, shift)],
    );
  }
  await client.end();
  return () => postgres.bus({ connection, schema: 'pulsebus' });
}

test('what version 1 stored is read whole', async () => {
  const bus = await restore();
  const publisher = await startBus([], { ...bus(), publishes: [Order] });
  await publisher.conduit.send(new Order('a', 'published'), { priority: 9 });
  const again = new Order('c', 'handled');
  restoreIdentity(again, version1.handledId, 0);
  await publisher.conduit.send(again);

  const ledger: Record<string, string[]> = {};
  const mail: unknown[][] = [];
  const post = ({ account, note }: Order, { attempt }: FlowContext) =>
    (ledger[account] ??= []).push(`${note}/${attempt}`);
  const { nexus } = await startBus(
    [
      flowOf(Order, post, { durable: true, name: 'shop ledger', key: 'account', subscribe: true }),
      flowOf(
        Order,
        (order, context) => mail.push([order.note, order.extra, context.correlationId]),
        {
          durable: true,
          name: 'mail',
        },
      ),
    ],
    bus(),
  );
  await nexus.idle();
  const error = { name: 'RangeError', message: 'too far', code: 'FAR' };
  expect(await nexus.deadLetters.list()).toMatchObject([
    { flow: 'shop ledger', attempts: 1, pulse: { note: 'dead' }, error },
  ]);
  await nexus.deadLetters.replay();
  await nexus.idle();

  expect(ledger).toEqual({
    a: ['held/1', 'waiting/1', 'published/1'],
    7: ['retrying/2', 'behind\0/1'],
    c: ['dead/1'],
    d: ['delayed/1'],
  });
  expect(mail.map(([note]) => note)).toEqual([
    'waiting',
    'held',
    'retrying',
    'behind\0',
    'delayed',
  ]);
  expect(mail[0]).toEqual(['waiting', new Map([[1n, new Date(0)]]), 'request-1']);
});

test('keys and names are stored as version 1 stored them', () => {
  const jobs = version1.rows.job;
  expect(jobs).toContainEqual(
    expect.objectContaining({
      name: `${storedName('shop ledger')}/keyed`,
      singleton_key: storedKey(keyText('a')),
    }),
  );
  expect(jobs.map((job) => job.singleton_key)).toContain(storedKey(keyText(7)));
});
