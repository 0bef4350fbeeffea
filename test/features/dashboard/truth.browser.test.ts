// The page says what is so, and says when it does not know.
import type { RequestListener } from 'node:http';
import { BatchFlow, type Middleware } from 'pulsebus';
import { dashboard } from 'pulsebus/dashboard';
import { memoryTransport } from 'pulsebus/testing';
import { gate, range } from '../../support/async';
import { flowOf, Ping, Pong, startBus } from '../../support/bus';
import { button, confirm, headline, openPage, region, row, see } from './browser';
import { eventually, listen, serve } from './support';

const fail = (error: unknown) => () => Promise.reject(error);

/** A dashboard behind middleware, which answers in its place while `front.answer` is set. */
async function serveBehindMiddleware() {
  const bus = await startBus([flowOf(Ping, () => {}, { name: 'pings' })]);
  const handler = dashboard(bus.nexus, { authorize: () => true, readOnly: false });
  const front: { answer?: RequestListener; method: string } = { method: 'GET' };
  const { url } = await listen((request, response) =>
    ((request.method === front.method && front.answer) || handler)(request, response),
  );
  const page = await openPage(url);
  await headline(page, 'Healthy');
  return { ...bus, page, front };
}

test('shows the latest error of a flow that waits for a retry, in the banner, the row and the panel', async () => {
  const error = Object.assign(new Error('Service Unavailable'), { name: 'MailError', code: 503 });
  const retry = { attempts: 2, delayMs: 60_000 };
  const { nexus, conduit } = await startBus([flowOf(Ping, fail(error), { name: 'mailer', retry })]);
  const page = await openPage((await serve(nexus)).url);
  await headline(page, 'Healthy');
  await conduit.send(new Ping());
  await headline(page, '1 flow in trouble');
  const line = /MailError \(503\): Service Unavailable\s+at \d\d:\d\d:\d\d/;
  expect(await page.getByRole('alert').innerText()).toMatch(line);
  expect(await row(page, 'Failing').innerText()).toMatch(line);
  await page.getByRole('alert').getByRole('link').click();
  expect(await page.getByRole('dialog').innerText()).toMatch(/Latest error, at \d\d:[^]+\(503\)/);
});

test('is not healthy while some pulses fail, or while attempts hang', async () => {
  const { nexus, conduit } = await startBus(
    [
      flowOf(Ping, ({ n }) => n === 0 && JSON.parse('!'), { name: 'mostly' }),
      flowOf(Pong, () => gate().opened, { name: 'hangs', concurrency: 100 }),
    ],
    { stuckAfterMs: 200 },
  );
  const page = await openPage((await serve(nexus)).url);
  await headline(page, 'Healthy');
  await conduit.sendAll([...range(10).map((n) => new Ping(n)), ...range(58).map(() => new Pong())]);
  await see(row(page, 'mostly'), 'Errors');
  await see(row(page, 'Running long'), '58 running, the oldest for');
  await headline(page, '2 flows in trouble');
});

test('tells apart the pulses of a batch, and the ends of chains', async () => {
  class Batches extends BatchFlow.of(Ping) {
    handleBatch() {}
  }
  const refuse: Middleware = (pulse, _, next) =>
    pulse instanceof Ping && pulse.n === 1 ? Promise.reject(new Error('Refused')) : next();
  const flaky = flowOf(Pong, (_, { attempt }) => attempt === 1 && JSON.parse('!'), {
    name: 'flaky',
    retry: { attempts: 2, delayMs: 0 },
  });
  const { nexus, conduit } = await startBus([Batches, flaky], { middleware: [refuse] });
  const { url, overview } = await serve(nexus);
  const page = await openPage(`${url}#pulses`);
  await overview();
  const handled = new Ping(0);
  await conduit.sendAll([handled, new Ping(1), new Pong()]);
  await nexus.idle();
  const chains = region(page, 'Chains').getByRole('link');
  const expectChains = (...texts: string[]) =>
    eventually(async () => {
      const shown = await chains.allTextContents();
      expect(shown.map((text) => text.split('1 pulse')[0]).sort()).toEqual(texts);
    });
  await button(page, 'Refresh').click();
  await expectChains('Ping', 'Pingdead letter', 'Pongsucceeded on retry');
  await page.getByLabel('Only with failures').check();
  await expectChains('Pingdead letter', 'Pongsucceeded on retry');
  await page.getByLabel('Filter by flow').selectOption('flaky');
  await expectChains('Pongsucceeded on retry');

  await page.goto(`${url}#pulses?text=${handled.pulseId}`);
  await see(region(page, 'Chain'), /^succeeded$/);
  expect(await region(page, 'Chain').innerText()).not.toContain('failed');
});

test('marks a chain that sampling has cut short', async () => {
  const retry = { attempts: 2, delayMs: 60_000 };
  const { nexus, conduit } = await startBus([
    flowOf(Pong, fail('No'), { retry }),
    flowOf(Ping, () => {}),
  ]);
  const { url, overview } = await serve(nexus);
  const page = await openPage(`${url}#pulses?text=cut`);
  await overview();
  await conduit.send(new Pong(), { correlationId: 'cut' });
  await see(page, 'attempt failed');
  await conduit.sendAll(range(6000).map((n) => new Ping(n)));
  await see(page, 'the last one shown need not be the end');
  await button(page, 'Refresh').click();
  await see(page, 'end not seen');
});

test('keeps showing dead letters after the stop, and resumes nothing then', async () => {
  const flows = [flowOf(Ping, fail('No'), { name: 'pings', durable: true })];
  const { nexus, conduit } = await startBus(flows, { transport: memoryTransport() });
  await conduit.send(new Ping());
  await nexus.idle();
  await nexus.stop();
  const { url, act } = await serve(nexus);
  const page = await openPage(url);
  await see(row(page, 'pings'), 'Stopped');
  expect(await page.locator('.totals').innerText()).toMatch(/Dead letters\s+\?/);
  expect(await page.getByRole('button', { name: /Pause|Resume/ }).count()).toBe(0);
  expect((await act('resume', { flow: 'pings' })).body.error).toContain('the bus has stopped');
  await page.getByRole('link', { name: 'Dead letters' }).click();
  await row(page, 'Ping').waitFor();
});

test('opens a letter under a second mount, and does not say that a lost one was replayed', async () => {
  const { nexus, conduit } = await startBus([flowOf(Ping, fail('Out of ink'))]);
  await conduit.send(new Ping());
  await nexus.idle();
  const link = `#dead-letters?id=${(await (await serve(nexus)).letters())[0]!.ref.id}`;
  const page = await openPage((await serve(nexus)).url + link);
  await see(page.getByRole('dialog'), 'Out of ink');
  const restarted = await openPage((await serve((await startBus([])).nexus)).url + link);
  await see(restarted.getByRole('dialog'), 'lost in a restart');
});

test('tells a foreign answer, a refusal and a lost server apart, also in an open panel', async () => {
  const { page, front } = await serveBehindMiddleware();
  await page.getByRole('link', { name: 'pings', exact: true }).click();
  const panel = page.getByRole('dialog');
  const answers: [string, RequestListener][] = [
    ['Something else answered', (_, response) => response.end('{"maintenance":true}')],
    ['Access refused', (_, response) => response.writeHead(302, { location: '/login' }).end()],
    ['Lost the server', (request) => request.socket.destroy()],
    ['Access refused', (_, response) => response.writeHead(401).end()],
  ];
  for (const [title, answer] of answers) {
    front.answer = answer;
    await see(page.getByRole('alert'), title);
    expect(await panel.innerText()).toMatch(new RegExp(`${title}[^]+State\\s+Unknown`));
  }
  front.answer = undefined;
  await headline(page, 'Healthy');
  await see(panel, /^OK$/);
});

test('shows an action with no answer as busy, and then as unknown', async () => {
  const { page, front } = await serveBehindMiddleware();
  const hangUp = gate();
  front.method = 'POST';
  front.answer = (request) => void hangUp.opened.then(() => request.socket.destroy());
  await button(page, 'Pause pings').click();
  await see(page, 'Waiting for the server’s answer');
  expect(await button(page, 'Pause pings').getAttribute('aria-busy')).toBe('true');
  hangUp.open();
  await see(page, 'It is unknown whether that was done');
});

test('goes back to the letters that are left when those of its page have gone', async () => {
  const { nexus, conduit } = await startBus([flowOf(Ping, fail('No'))]);
  await conduit.sendAll(range(51).map((n) => new Ping(n)));
  await nexus.idle();
  const page = await openPage(`${(await serve(nexus)).url}#dead-letters`);
  await button(page, 'Next').click();
  await see(page, 'Page 2: 1 of 51');
  await page.reload();
  await see(page, 'Page 2: 1 of 51');
  await button(page, 'Discard').click();
  await confirm(page, 'Discard');
  await see(page, 'Page 1: 50 of 50');
});
