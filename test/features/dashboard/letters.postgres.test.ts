import { runInThisContext } from 'node:vm';
import { postgresTransport } from 'pulsebus/postgres';
import { testDeadLetters } from './letters-suite';

const load = runInThisContext('process').getBuiltinModule('module').createRequire(__filename);

let postgres: any;
beforeAll(async () => {
  postgres = await load('../../../scripts/postgres.mjs').startPostgres({ fsync: 'off' });
});
afterAll(() => postgres.stop());

testDeadLetters(async () => postgresTransport({ connection: await postgres.createDatabase() }));
