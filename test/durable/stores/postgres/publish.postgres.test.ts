import { pulse, Pulse } from 'pulsebus';
import { keyText } from '../../../../src/durable/store/rows';
import { storedKey, storedName } from '../../../../src/durable/stores/postgres/names';
import { gate } from '../../../support/async';
import { failureOf, flowOf, startBus } from '../../../support/bus';
import { until, usePostgres } from './support';

const postgres = usePostgres();

@pulse({ type: 'shop:paid €' })
class Paid extends Pulse {
  constructor(
    readonly account: string | number,
    readonly n: number,
  ) {
    super();
  }
}

async function publish(...values: unknown[]) {
  const places = values.map((_, at) => `$${at + 1}`).join();
  const [{ flows }] = await postgres.rows(
    `SELECT ${postgres.schema()}.publish(${places}) AS flows`,
    values,
  );
  return flows;
}

function start(handle: (paid: Paid) => unknown = () => {}) {
  const options = { durable: true, name: 'book', subscribe: true, concurrency: 4 };
  return startBus([flowOf(Paid, handle, { ...options, key: 'account' })], postgres.bus());
}

test('a pulse that SQL publishes reaches the subscribers, in the order of their key', async () => {
  const go = gate();
  const got: number[] = [];
  const { conduit, nexus } = await start(({ n }) => got.push(n) && n === 1 && go.opened);
  await conduit.send(new Paid('a', 1));
  expect(await publish('shop:paid €', { account: 'a', n: 2 })).toBe(1);
  expect(await publish('unwanted', {})).toBe(0);
  await publish('shop:paid €', { account: 'b', n: 3 });
  await until(() => got.includes(3));
  go.open();
  await nexus.idle();
  expect(got).toEqual([1, 3, 2]);
});

test('a given id is taken once, from SQL or from the bus, and a rollback publishes nothing', async () => {
  const got: Paid[] = [];
  const { conduit, nexus } = await start((paid) => got.push(paid));
  const id = `"event" \\ 🙂 ${'x'.repeat(200)}`;
  await postgres.rows(
    `BEGIN; SELECT ${postgres.schema()}.publish('shop:paid €', '{"n":0}'); ROLLBACK`,
  );
  for (const n of [1, 2]) await publish('shop:paid €', { account: 7, n }, id, 1);
  await conduit.send(new Paid(7, 3), { id });
  await nexus.idle();
  expect(got).toMatchObject([{ n: 1, pulseId: id }]);
  expect(got[0]).toBeInstanceOf(Paid);
});

test.each([
  [['', {}], '"type"'],
  [['a', '[]'], '"fields"'],
  [['a', null], '"fields"'],
  [['a', {}, ''], '"id"'],
  [['a', {}, null, 0], '"version"'],
])('%j is refused by name', async (values, name) => {
  await start();
  expect((await failureOf(publish(...values))).message).toContain(name);
});

test('a role can publish only when it is granted that, and needs no right on the tables', async () => {
  await start();
  const [schema, role] = [postgres.schema(), `role_${postgres.schema()}`];
  await postgres.rows(`CREATE ROLE ${role}; GRANT USAGE ON SCHEMA ${schema} TO ${role}`);
  const asRole = () =>
    postgres.rows(`SET LOCAL ROLE ${role}; SELECT ${schema}.publish('shop:paid €', '{}')`);
  expect(await failureOf(asRole())).toMatchObject({ code: '42501' });
  await postgres.rows(`GRANT EXECUTE ON FUNCTION ${schema}.publish TO ${role}`);
  await asRole();
});

test('SQL writes names and keys as the library does', async () => {
  await start();
  const texts = ['', 'a-b_C', 'a.b c', 'é€🙂', '"\\\n\t\x1f\x7f/', 'x'.repeat(101), 'ü'.repeat(21)];
  const numbers = [0, 7, -1.5, 0.1, 1e15, 2 ** 53, 1e20, 1e21, 1e-5, 1e-6, 1.5e-7, -1e-10, 1e300];
  const call = async (name: string, value: string) =>
    (await postgres.rows(`SELECT ${postgres.schema()}.${name}($1) AS stored`, [value]))[0].stored;
  for (const text of texts)
    expect({ text, name: await call('pulsebus_stored_name', text) }).toEqual({
      text,
      name: storedName(text),
    });
  for (const key of [...texts, ...numbers]) {
    const stored = await call('pulsebus_stored_key', JSON.stringify(key));
    expect({ key, stored }).toEqual({ key, stored: storedKey(keyText(key)) });
  }
});
