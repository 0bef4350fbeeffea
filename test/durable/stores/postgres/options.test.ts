import { inspect } from 'node:util';
import { Client } from 'pg';
import { postgresSql, postgresTransport } from 'pulsebus/postgres';

const connection = 'postgres://app:hush@127.0.0.1/app';

test.each([
  [connection, 'an object, such as { connection }'],
  [{}, '"connection" takes a postgres:// URL'],
  [{ connection: 'redis://:hush@127.0.0.1' }, '"connection" takes a postgres:// URL'],
  [{ connection: new Client(connection) }, 'or a Pool'],
  [{ connection, schema: 'a"; DROP TABLE b; --' }, 'with no quotes'],
  [{ connection, schema: '"a"' }, 'with no quotes'],
  [{ connection, schema: 'Shop' }, 'lower-case'],
  [{ connection, schema: 'a'.repeat(51) }, 'up to 50'],
  [{ connection, prefix: 'a' }, 'unknown option "prefix"'],
  [{ connection, transactions: { current: async () => {} } }, 'not async'],
  [{ connection, sendTimeoutMs: 0 }, '"sendTimeoutMs" takes'],
])('wrong options are refused by name, with no password (%#)', (options, text) => {
  const make = () => postgresTransport(options as never);
  expect(make).toThrow(text);
  expect(make).not.toThrow('hush');
});

test('a transport shows no password', () => {
  expect(inspect(postgresTransport({ connection }), { depth: null })).not.toContain('hush');
});

test('postgresSql checks the schema too', () => {
  expect(() => postgresSql({ schema: "a'" })).toThrow('with no quotes');
});
