import { useRedis } from '../durable/stores/bullmq/support';
import { runScript } from '../support/process';
import { MAIN, managesFromTerminal } from './managing';

const redis = useRedis({ requirepass: 'hunter2' });
const urlWith = (password: string) =>
  `redis://:${password}@127.0.0.1:${redis.server().connection.port}`;

managesFromTerminal({
  bus: () => redis.bus({ connection: urlWith('hunter2') }),
  flags: () => ['--url', urlWith('hunter2'), '--prefix', redis.prefix()],
});

test('a command that only looks leaves no key that lasts', async () => {
  const env = { PULSEBUS_URL: urlWith('hunter2') };
  expect(await runScript(MAIN, ['status', '--prefix', redis.prefix()], { env })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('No flow is stored here'),
  });
  const scan = `${redis.prefix()}:@scan`;
  expect(await redis.client().keys(`${redis.prefix()}*`)).toEqual([scan]);
  expect(await redis.client().ttl(scan)).toBeGreaterThan(0);
});

test.each(['hunter3', 'hunter3/x'])('the wrong password %s is not shown', async (password) => {
  const { code, stderr } = await runScript(MAIN, [
    'status',
    '--url',
    urlWith(password),
    '--timeout-ms',
    '1000',
  ]);
  expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringMatching(/password/i) });
  expect(stderr).not.toContain('hunter3');
});
