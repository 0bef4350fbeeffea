import { runInThisContext } from 'node:vm';
import { runScript } from '../support/process';
import { behavesAsShop, startDemo } from './shop';

const load = runInThisContext('process').getBuiltinModule('module').createRequire(__filename);

let postgres: any;
beforeAll(async () => {
  postgres = await load('../../scripts/postgres.mjs').startPostgres({ fsync: 'off' });
});
afterAll(() => postgres.stop());

behavesAsShop(() => postgres.createDatabase());

test('the demo goes on after its server has crashed', async () => {
  const demo = await startDemo(await postgres.createDatabase());
  await postgres.kill();
  await demo.printed(/The shop takes no orders/).finally(() => postgres.restart());
  await demo.printed(/The database is back/);
  await demo.mailsMore();
  demo.child.kill('SIGINT');
  expect(await demo.ended).toMatchObject({ code: 0 });
});

test('the demo uses DATABASE_URL, and says what is wrong with it', async () => {
  const env = { DATABASE_URL: `${postgres.url}_missing` };
  expect(await runScript('samples/shop/demo.ts', [], { env })).toMatchObject({
    code: 1,
    stdout: '',
    stderr: 'The shop failed: database "postgres_missing" does not exist\n',
  });
});
