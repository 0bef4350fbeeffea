import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { range } from '../support/async';
import { runScript, startScript, tempFolder } from '../support/process';

const MAIN = 'samples/orders/main.ts';

async function startService() {
  const audit = join(tempFolder(), 'audit.log');
  const service = startScript(MAIN, ['--port', '0', '--audit', audit]);
  const [, url] = await service.printed(/Listening on (\S+),/);
  const post = (body: object) =>
    fetch(`${url}/orders`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
  const audited = (pulseType: string): string[] =>
    readFileSync(audit, 'utf8')
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line))
      .filter((line) => line.pulseType === pulseType)
      .map(({ payload }) => payload.orderId);
  return { ...service, url, post, audited };
}

test('SIGTERM in a burst: every order that was answered is audited, signed and receipted', async () => {
  const { child, ended, post, audited } = await startService();
  const answered: string[] = [];
  let refused = 0;
  const client = async () => {
    for (let sent = 0; sent < 200; sent++) {
      const response = await post({ item: 'kettle' }).catch(() => undefined);
      if (!response) return void refused++;
      expect(response.status).toBe(201);
      const { orderId } = (await response.json()) as { orderId: string };
      if (answered.push(orderId) === 100) child.kill('SIGTERM');
    }
  };
  await Promise.all(range(10).map(client));
  const { code, stdout, stderr } = await ended;

  expect([code, stderr]).toEqual([0, '']);
  expect(refused).toBe(10);
  const placed = audited('OrderPlaced').sort();
  const fromMarket = placed.filter((id) => id.startsWith('market-'));
  expect(fromMarket).not.toEqual([]);
  expect(placed).toEqual([...answered, ...fromMarket].sort());
  expect(audited('InvoiceSigned').sort()).toEqual(placed);
  expect(stdout.match(/(?<=Sent the receipt for )\S+/g)?.sort()).toEqual(placed);
  expect(stdout).toContain('The mail server is busy.');
});

test('the live feed shows an order and its invoice, and ends cleanly at SIGTERM', async () => {
  const { child, ended, url, post } = await startService();
  const feed = (await fetch(`${url}/orders/feed`)).body!.pipeThrough(new TextDecoderStream());
  const { orderId } = (await (await post({ item: 'kettle' })).json()) as { orderId: string };
  let text = '';
  const eventsOfOrder = () =>
    [...text.matchAll(/event: (\w+)\n.*\ndata: (.*)\n/g)]
      .map(([, type, data]) => ({ type, ...JSON.parse(data!) }))
      .filter((event) => event.orderId === orderId);
  for await (const chunk of feed) {
    text += chunk;
    if (eventsOfOrder().length === 2 && !child.killed) child.kill('SIGTERM');
  }
  expect(eventsOfOrder()).toEqual([
    { type: 'placed', orderId, item: 'kettle', quantity: 1 },
    { type: 'invoiced', orderId },
  ]);
  const { code, stdout } = await ended;
  expect([code, stdout.includes('cut off')]).toEqual([0, false]);
});

test('a bad order is answered with what is wrong', async () => {
  const { post } = await startService();
  for (const [body, message] of [
    [{}, '"item" takes a name.'],
    [{ item: 'kettle', quantity: 0 }, '"quantity" takes a whole number from 1.'],
  ] as const)
    expect(await (await post(body)).json()).toMatchObject({ statusCode: 400, message });
});

test('a bad port is refused', async () => {
  expect(await runScript(MAIN, ['--port', 'x'])).toMatchObject({
    code: 1,
    stderr: '--port takes a number from 0 to 65535, but got "x".\n',
  });
});
