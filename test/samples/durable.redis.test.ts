import { Queue } from 'bullmq';
import { until, useRedis } from '../durable/stores/bullmq/support';
import { range } from '../support/async';
import { runScript, startScript } from '../support/process';

const SAMPLE = 'samples/durable/main.ts';
const redis = useRedis();

test('the durable sample shares the orders of one sender between two consumers', async () => {
  const env = { REDIS_URL: `redis://127.0.0.1:${redis.server().port}` };
  const consumers = range(2).map(() => startScript(SAMPLE, ['consume'], { env }));
  await Promise.all(consumers.map(({ printed }) => printed(/Waiting for orders/)));
  expect(await runScript(SAMPLE, ['send', '40'], { env })).toMatchObject({
    code: 0,
    stdout: 'Redis has 40 orders.\n',
  });

  const queue = new Queue('send-receipt', { connection: redis.client(), prefix: 'shop' });
  await until(async () => (await queue.count()) === 0);
  const orders: number[] = [];
  for (const { child, ended } of consumers) {
    child.kill('SIGTERM');
    const { code, stdout, stderr } = await ended;
    const share = [...stdout.matchAll(/receipt for order (\d+)/g)].map(([, n]) => Number(n));
    expect({ code, stderr, isIdle: share.length === 0 }).toEqual({
      code: 0,
      stderr: '',
      isIdle: false,
    });
    orders.push(...share);
  }
  expect(orders.sort((a, b) => a - b)).toEqual(range(40).map((n) => n + 1));
});

test("the warehouse gets the shop's orders, also those placed while it was down", async () => {
  const env = { REDIS_URL: `redis://127.0.0.1:${redis.server().port}/1` };
  const start = () => startScript('samples/durable/warehouse.ts', [], { env });
  const first = start();
  await first.printed(/Waiting for orders/);
  first.child.kill('SIGTERM');
  expect(await first.ended).toMatchObject({ code: 0, stderr: '' });
  await runScript(SAMPLE, ['send', '12'], { env });

  const second = start();
  await second.printed(/12\.\n/);
  second.child.kill('SIGTERM');
  const { stdout } = await second.ended;
  expect(stdout.match(/^Picking.*/gm)).toEqual([
    'Picking orders 1, 2, 3, 4, 5, 6, 7, 8, 9, 10.',
    'Picking orders 11, 12.',
  ]);
});

test('it says how to use it', async () => {
  expect(await runScript(SAMPLE, ['send', 'many'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Usage'),
  });
});
