import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { useSqlite } from '../durable/stores/sqlite/support';
import { eventually } from '../features/dashboard/support';
import { root, tempFolder } from '../support/process';
import { behavesAsShop, startDemo } from './shop';

const sqlite = useSqlite();
const url = () => `sqlite:${sqlite.file()}`;

behavesAsShop(url);

test('the demo needs no server, keeps its data in shop.db, and stops at Ctrl-C', async () => {
  const cwd = tempFolder();
  const args = ['--require', join(root, 'node_modules/tsx/dist/cjs/index.cjs')];
  const env = { TSX_TSCONFIG_PATH: join(root, 'tsconfig.json') };
  const demo = spawn(process.execPath, [...args, join(root, 'samples/shop/demo.ts')], { cwd, env });
  const ended = once(demo, 'close');
  let output = '';
  for (const stream of [demo.stdout, demo.stderr]) stream.on('data', (text) => (output += text));
  await eventually(() => expect(output).toContain('Ctrl-C')).finally(() => demo.kill('SIGINT'));
  expect(await ended).toEqual([0, null]);
  expect(existsSync(join(cwd, 'shop.db'))).toBe(true);
});

test('the demo goes on after a kill, and after its file has been locked', async () => {
  const first = await startDemo(url());
  first.child.kill('SIGKILL');
  await first.ended;
  const orders = sqlite.rows('SELECT id FROM shop_order').map(({ id }) => id);

  const second = await startDemo(url());
  const other = sqlite.open();
  other.exec('BEGIN IMMEDIATE');
  await second.printed(/The shop takes no orders: database is locked/);
  other.exec('ROLLBACK');
  await second.printed(/The database is back/);
  await second.mailsMore();
  // Each order of the first run has been paid, has sold out, or has been cancelled by its saga's timer.
  await eventually(() => {
    const ended = sqlite.rows(
      `SELECT id FROM shop_order WHERE status NOT IN ('placed', 'reserved')`,
    );
    expect(ended.map(({ id }) => id)).toEqual(expect.arrayContaining(orders));
  });
  second.child.kill('SIGINT');
  expect(await second.ended).toMatchObject({ code: 0 });
}, 120_000);
