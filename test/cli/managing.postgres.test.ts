import { usePostgres } from '../durable/stores/postgres/support';
import { commandOn, managesFromTerminal } from './managing';

const postgres = usePostgres();
const store = {
  bus: postgres.bus,
  flags: () => ['--url', postgres.server().url, '--schema', postgres.schema()],
};

managesFromTerminal(store);

test('a command makes no schema', async () => {
  expect(await commandOn(store)('status')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(postgres.schema()),
  });
  const schemas = await postgres.rows('SELECT FROM pg_namespace WHERE nspname = $1', [
    postgres.schema(),
  ]);
  expect(schemas).toEqual([]);
});
