import { once } from 'node:events';
import type { Page } from 'playwright-core';
import { Pulse } from 'pulsebus';
import { dashboard } from 'pulsebus/dashboard';
import { range } from '../../support/async';
import { flowOf, Ping, Pong, startBus } from '../../support/bus';
import { button, confirm, openPage, row, see } from './browser';
import { eventually, listen, serve } from './support';

const names = (page: Page) => page.locator('tbody a.name').allTextContents();

/** Flow `relay` turns each Ping into a Pong, which `mailer` fails on until it is mended. */
async function start(options = {}) {
  const mailer = { isMended: false, handled: [] as number[] };
  const mail = ({ n }: Pong) => {
    if (!mailer.isMended) throw new Error(`Mailbox ${n} is full`);
    mailer.handled.push(n);
  };
  const bus = await startBus([
    flowOf(Ping, ({ n }, context) => context.send(new Pong(n)), { name: 'relay', capacity: 50 }),
    flowOf(Pong, mail, { name: 'mailer', retry: { attempts: 2, delayMs: 0 } }),
  ]);
  const served = await serve(bus.nexus, options);
  const page = await openPage(served.url);
  await see(page, 'Healthy');
  const ping = (count: number) => bus.conduit.sendAll(range(count).map((n) => new Ping(n)));
  return { ...bus, ...served, page, mailer, ping };
}

test('pauses a flow, watches its backlog grow, and resumes it', async () => {
  const { page, ping, mailer, nexus } = await start();
  mailer.isMended = true;
  await button(page, 'Pause relay').click();
  await row(page, 'relay').getByText('Paused').waitFor();
  await ping(3);
  await row(page, 'relay').getByText('3 / 50').waitFor();
  await ping(4);
  await row(page, 'relay').getByText('7 / 50').waitFor();
  await page.getByRole('link', { name: 'relay: Paused' }).getByText('7 waiting').waitFor();
  await page.locator('.edge').getByText(/\d\/s/).waitFor();

  await button(page, 'Flow').click();
  expect(await names(page)).toEqual(['mailer', 'relay']);
  await button(page, 'Backlog').click();
  await eventually(async () => expect(await names(page)).toEqual(['relay', 'mailer']));

  await page.getByRole('link', { name: 'relay', exact: true }).click();
  const panel = page.getByRole('dialog', { name: 'relay' });
  await panel.locator('.u-series', { hasText: 'Waiting' }).getByText('7').waitFor();
  await panel.getByRole('button', { name: 'Resume relay' }).click();
  await row(page, 'relay').getByText('0 / 50').waitFor();
  await nexus.idle();
  expect(mailer.handled).toHaveLength(7);
});

test('opens a dead letter, follows its chain, and replays it once that is confirmed', async () => {
  const { page, ping, mailer, nexus } = await start({ showPayloads: true });
  await ping(2);
  await row(page, 'mailer').getByRole('link', { name: '2' }).click();
  await row(page, 'Mailbox 1 is full').getByRole('link').click();
  const panel = page.getByRole('dialog', { name: 'Pong' });
  await panel.getByText('page.browser.test.ts').waitFor();
  expect(await panel.innerText()).toMatch(/Attempts\s+2[^]+"n": 1/);

  await panel.locator('.ids a').click();
  const caused = page.locator('.tree li', { hasText: 'Ping' }).locator('.tree li');
  expect(await caused.innerText()).toMatch(/Pong[^]+from relay[^]+attempt 2[^]+dead letter/);
  await page.goBack();

  mailer.isMended = true;
  await panel.getByRole('button', { name: 'Replay' }).click();
  await confirm(page, 'Go back');
  expect(await nexus.deadLetters.list()).toHaveLength(2);
  await panel.getByRole('button', { name: 'Replay' }).click();
  await confirm(page, 'Replay');
  await see(page, 'Replayed Pong.');
  await row(page, 'Mailbox 1 is full').waitFor({ state: 'detached' });
  expect(mailer.handled).toEqual([1]);
});

test('pages and filters dead letters, and replays all that match', async () => {
  const { page, ping, mailer, nexus } = await start();
  await ping(60);
  await nexus.idle();
  await page.getByRole('link', { name: 'Dead letters 60' }).click();
  await see(page, 'Page 1: 50 of 60');
  await button(page, 'Next').click();
  await see(page, 'Page 2: 10 of 60');
  await page.getByRole('searchbox').fill('mailbox 5');
  await see(page, 'Page 1: 11, newest first');
  mailer.isMended = true;
  await button(page, 'Replay all that match').click();
  await confirm(page, 'Replay 11');
  await see(page, 'Replayed 11 dead letters.');
  await see(page, 'No dead letter matches.');
  expect(mailer.handled.toSorted((a, b) => a - b)).toEqual([5, ...range(10).map((n) => 50 + n)]);
});

test('shows markup as text, wherever it comes from', async () => {
  const markup = (what: string) => `<img src=x onerror="alert(1)"></script>${what}?#&`;
  class Marked extends Pulse {
    static override readonly type = markup('type');
    fields = { [markup('key')]: markup('value') };
  }
  const fail = () => Promise.reject(new Error(markup('error')));
  const { nexus, conduit } = await startBus([
    flowOf(Marked, fail, { name: markup('flow'), circuitBreaker: { failures: 1, pauseMs: 1e6 } }),
    flowOf(Marked, () => {}, { name: '__proto__' }),
  ]);
  const page = await openPage((await serve(nexus, { showPayloads: true })).url);
  const shows = async (...texts: string[]) => {
    for (const text of texts) await page.locator('main', { hasText: text }).waitFor();
    expect(await page.locator('img').count()).toBe(0);
  };
  await shows(markup('flow'), markup('type'), '__proto__');
  await conduit.send(new Marked(), { correlationId: markup('id') });
  await page.getByRole('alert').getByText(markup('flow')).first().waitFor();
  await page.locator('a.letters').click();
  await row(page, markup('error')).getByRole('link').click();
  await shows(markup('id'), JSON.stringify(markup('key')), JSON.stringify(markup('value')));
  await page.locator('.ids a').click();
  await page.locator('.tree').getByText(markup('error')).first().waitFor();
  await shows(markup('type'));
});

test('can be used by keyboard alone', async () => {
  const { page, ping, mailer, nexus } = await start();
  const focused = () => page.locator(':focus').textContent();
  const tabTo = async (text: RegExp) => {
    for (let presses = 0; presses < 40; presses++) {
      await page.keyboard.press('Tab');
      if (text.test((await focused()) ?? '')) return;
    }
    throw new Error(`Tab never reached ${text}.`);
  };
  await ping(1);
  await nexus.idle();
  await tabTo(/^Dead letters/);
  await page.keyboard.press('Enter');
  await row(page, 'Pong').waitFor();
  await see(page, 'in 1 group');
  await tabTo(/^Discard group$/);
  await tabTo(/^Pong$/);
  await page.keyboard.press('Enter');
  await page.getByRole('dialog', { name: 'Pong' }).waitFor();
  await page.keyboard.press('Escape');
  await page.getByRole('dialog').waitFor({ state: 'detached' });
  expect(await focused()).toBe('Pong');

  mailer.isMended = true;
  await tabTo(/^Replay$/);
  await page.keyboard.press('Enter');
  await page.getByRole('dialog').waitFor();
  expect(await focused()).toBe('Go back');
  await tabTo(/^Replay$/);
  await page.keyboard.press('Enter');
  await see(page, 'No dead letters.');
  expect(mailer.handled).toEqual([0]);
});

test('offers no action and no payload by default, and has two themes', async () => {
  const { page, ping } = await start({ readOnly: undefined });
  await ping(1);
  await see(page, 'Read-only');
  expect(await page.getByRole('button', { name: /Pause/ }).count()).toBe(0);
  await page.locator('a.letters').click();
  await row(page, 'Pong').getByRole('link').click();
  await see(page, /^Hidden/);
  expect(await page.getByRole('button', { name: /Replay|Discard/ }).count()).toBe(0);
  await button(page, 'Close').click();

  const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
  const light = await background();
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await background()).not.toBe(light);
  await button(page, 'Switch between light and dark').click();
  expect(await background()).toBe(light);
});

test('lets the server close, says that it is lost, and finds it again', async () => {
  const { page, server, handler, port } = await start();
  // Closed in the middle of a request, which is when a kept connection would be missed.
  await once(server, 'request');
  await once(server.close(), 'close');
  await page.getByRole('alert').getByText('Lost the server').waitFor();
  await listen(handler, port);
  await see(page, /^Healthy$/);
  expect(await page.getByRole('alert').count()).toBe(0);
});

test('warns when several processes answer, and passes its query on to authorize', async () => {
  const authorize = ({ url }: { url?: string }) => url!.includes('key=sesame');
  const buses = [await startBus([]), await startBus([])];
  const handlers = buses.map(({ nexus }) => dashboard(nexus, { authorize }));
  let requests = 0;
  const { url } = await listen((...call) => handlers[requests++ % 2]!(...call));
  const page = await openPage(`${url}any/path?key=sesame`);
  expect(await page.getByRole('alert').innerText()).toContain('Several processes answer');
});

test('gives nothing to a page of another origin, even where the app allows it CORS', async () => {
  const { nexus } = await startBus([flowOf(Ping, () => {}, { name: 'pings' })]);
  const other = await listen((_, response) => response.end('Another site'));
  const { handler, overview } = await serve(nexus);
  const statuses: number[] = [];
  const { url } = await listen((request, response) => {
    response.setHeader('access-control-allow-origin', new URL(other.url).origin);
    response.setHeader('access-control-allow-headers', 'x-pulsebus-token');
    if (request.method === 'OPTIONS') return response.end();
    handler(
      request,
      response.on('finish', () => statuses.push(response.statusCode)),
    );
  });
  const page = await (await openPage(other.url)).context().newPage();
  await page.goto(other.url);
  const outcomes = await page.evaluate(
    async ([url, token]) => {
      const action = { method: 'POST', headers: { 'x-pulsebus-token': token! } };
      const tries = [
        fetch(`${url}?pulsebus=overview`),
        fetch(`${url}?pulsebus=pause&flow=pings`, action),
      ];
      return (await Promise.allSettled(tries)).map(({ status }) => status);
    },
    [url, (await overview()).token],
  );
  expect(outcomes).toEqual(['rejected', 'rejected']);
  await eventually(() => expect(statuses).toEqual([403, 403]));
  expect(nexus.health().flows.pings!.paused).toBe(false);
});

test('draws only a part of 500 flows and 100,000 dead letters, and finds any of them', async () => {
  const types = range(500).map((n) => ({ [`Event${n}`]: class extends Pulse {} })[`Event${n}`]!);
  const { nexus, conduit } = await startBus(
    [
      ...types.map((type, n) => flowOf(type, () => {}, { name: `flow ${n}` })),
      flowOf(Ping, () => {}, { name: 'shedder', capacity: 1, whenFull: 'drop-oldest' }),
    ],
    { deadLetterCapacity: 100_000 },
  );
  nexus.pause('shedder');
  await conduit.send(new Ping(), { correlationId: 'the oldest' });
  for (const n of range(100_000)) conduit.trySend(new Ping(n));
  const page = await openPage((await serve(nexus)).url);
  await see(page, '1 to 50 of 501 flows');
  expect((await names(page))[0]).toBe('shedder');
  await page.getByRole('link', { name: 'shedder: Paused, full' }).waitFor();
  expect(await page.locator('*').count()).toBeLessThan(2500);
  await page.getByRole('searchbox').fill('event499');
  await page.getByRole('link', { name: 'flow 499: OK' }).waitFor();

  await page.getByRole('link', { name: 'Dead letters 100K' }).click();
  await see(page, 'Page 1: 50 of 100,000');
  await page.getByRole('searchbox').fill('the oldest');
  await see(page, 'Page 1: 1, newest first');
});
