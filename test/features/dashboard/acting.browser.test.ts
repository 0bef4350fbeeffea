// An action does what the operator saw, and what is wrong can be found.
import { Pulse } from 'pulsebus';
import { range } from '../../support/async';
import { flowOf, Ping, startBus } from '../../support/bus';
import { button, confirm, headline, openPage, region, row, see } from './browser';
import { eventually, serve } from './support';

/** The page of dead letters, of which pulse `n` has died of `errors[n]`. A replay succeeds. */
async function openLetters(errors: unknown[]) {
  const replayed: number[] = [];
  let isMended = false;
  const handle = ({ n }: Ping) => (isMended ? replayed.push(n) : Promise.reject(errors[n]));
  const { nexus, conduit } = await startBus([flowOf(Ping, handle, { name: 'mailer' })]);
  await conduit.sendAll(errors.map((_, n) => new Ping(n)));
  await nexus.idle();
  isMended = true;
  const page = await openPage(`${(await serve(nexus)).url}#dead-letters`);
  await see(page, /dead letters in \d+ groups?/);
  return { nexus, page, replayed };
}

const mailErrors = () => [
  ...range(250).map((n) => new Error(`Status 422 for order A-${n}`)),
  ...range(60).map((n) => new Error(`Status 503 for order A-${n}`)),
];

test('confirms with the counts of every page, and replays one group alone', async () => {
  const { page, replayed, nexus } = await openLetters(mailErrors());
  await button(page, 'Replay all that match').click();
  await see(page, 'Replay 310 dead letters?');
  expect(await page.locator('.counted').innerText()).toMatch(
    /250[^]+Status 422[^]+60[^]+Status 503/,
  );
  await confirm(page, 'Go back');
  await button(
    region(page, 'Groups').locator('tr', { hasText: 'Status 503' }),
    'Replay group',
  ).click();
  await confirm(page, 'Replay 60');
  await see(page, 'Replayed 60 dead letters.');
  await see(page, '250 dead letters in 1 group');
  await nexus.idle();
  expect(replayed).toEqual(range(60).map((n) => 250 + n));
});

test('acts on the search in the box, however soon a button follows it', async () => {
  const { page } = await openLetters(mailErrors());
  await page.clock.install();
  await page.clock.pauseAt(Date.now() + 60_000);
  await page.getByRole('searchbox').fill('Status 503');
  await button(page, 'Replay all that match').click();
  await page.clock.resume();
  await see(page, 'Replay 60 dead letters?');
});

test('discards a selection, and says so if one of it had gone', async () => {
  const { page, nexus } = await openLetters(['Alpha', 'Beta', 'Gamma', 'Delta']);
  for (const word of ['Alpha', 'Beta', 'Delta'])
    await row(page, word).getByRole('checkbox').check();
  await button(page, 'Discard 3 selected').click();
  await nexus.deadLetters.replay(({ error }) => error === 'Beta');
  await confirm(page, 'Discard 3');
  await see(page, 'Discarded 2 dead letters of 3. The others had gone.');
  expect(await nexus.deadLetters.list()).toMatchObject([{ error: 'Gamma' }]);
});

test('skips nothing on Next when others have replayed the page', async () => {
  const { page, nexus } = await openLetters(range(60).map((n) => `Letter ${n}`));
  await see(page, 'Page 1: 50');
  await nexus.deadLetters.replay(({ pulse }) => (pulse as Ping).n >= 10);
  await button(page, 'Next').click();
  await see(page, 'Page 2: 10');
  await row(page, 'Letter 9').waitFor();
});

test('finds an error by its name, code, cause and line, and shows none as blank', async () => {
  const cause = new Error('socket hang up');
  const { page } = await openLetters([
    Object.assign(new TypeError('fetch\n  failed', { cause }), { code: 'E_FETCH' }),
    new AggregateError([new Error('No route over IPv6'), new Error('No route over IPv4')]),
    { status: 429 },
  ]);
  await row(page, 'AggregateError: No route over IPv6; No route over IPv4').waitFor();
  await row(page, '{ status: 429 }').waitFor();
  for (const text of ['typeerror', 'E_FETCH', 'hang up', 'TypeError (E_FETCH): fetch failed']) {
    await page.getByRole('searchbox').fill(text);
    await page.waitForURL(({ hash }) => hash.endsWith(new URLSearchParams({ text }).toString()));
    await see(page, 'Page 1: 1, newest');
    await row(page, 'fetch failed').waitFor();
  }
});

test('takes a double click for one, and keeps the rows still under the pointer', async () => {
  const { nexus } = await startBus(['a', 'b'].map((name) => flowOf(Ping, () => {}, { name })));
  const { url, act } = await serve(nexus);
  nexus.pause('b');
  const page = await openPage(url);
  const names = () => page.locator('tbody a.name').allTextContents();
  const posts: string[] = [];
  page.on('request', (one) => one.method() === 'POST' && posts.push(new URL(one.url()).search));
  const slowDoubleClick = async (label: string, then: string) => {
    await button(page, label).click();
    await button(page, then).and(page.locator('[aria-busy=false]')).waitFor();
    await page.mouse.down({ clickCount: 2 });
    await page.mouse.up({ clickCount: 2 });
  };
  await slowDoubleClick('Resume b', 'Pause b');
  expect(await names()).toEqual(['b', 'a']);
  await slowDoubleClick('Pause a', 'Resume a');
  await act('pause', { flow: 'b' });
  await headline(page, '2 flows paused');
  expect(posts).toEqual(['?flow=b&pulsebus=resume', '?flow=a&pulsebus=pause']);
  await page.mouse.move(0, 0);
  await eventually(async () => expect(await names()).toEqual(['a', 'b']));
});

test.each([
  ['a laptop', { width: 1280, height: 720 }],
  ['a phone', { width: 375, height: 740 }],
])(
  'puts the failing one of 80 flows first, with its whole name and its state, on %s',
  async (_, viewport) => {
    class Other extends Pulse {}
    const nameOf = (n: number) => `Analytics.SendOrderConfirmationEmailToCustomer${n}`;
    const { nexus, conduit } = await startBus(
      range(80).map((n) =>
        flowOf<Pulse>(n === 77 ? Ping : Other, () => JSON.parse('!'), { name: nameOf(n) }),
      ),
    );
    await conduit.send(new Ping());
    const page = await openPage((await serve(nexus)).url, { viewport });
    const first = page.locator('tbody tr').first();
    for (const text of [nameOf(77), 'Failing']) {
      const { x, y, width, height } = (await first.getByText(text).boundingBox())!;
      expect(x + width).toBeLessThan(viewport.width);
      expect(y + height).toBeLessThan(viewport.height);
    }
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(viewport.width);

    await page.getByRole('searchbox').fill('analytics');
    await button(page, 'Next').click();
    await page.reload();
    await see(page, '51 to 80 of 80 flows');
    expect(await page.getByRole('searchbox').inputValue()).toBe('analytics');
  },
);
