import { Container } from 'inversify';
import { addSaga, Saga, saga, StartedBy, type FlowContext, type SagaContext } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { flowOf, Ping, Pong, startBus } from '../../support/bus';
import { button, confirm, headline, openPage, region, row, see } from './browser';
import { eventually, serve } from './support';

const DAY = 86_400_000;

/** Two processes have `mailer`, and the page is the second's. The first has `billing` too, and gets `early`. */
async function start(...early: Ping[]) {
  const transport = memoryTransport();
  const handled: number[] = [];
  const mail = ({ n }: Ping, { attempt }: FlowContext) =>
    n < 0 && attempt === 1 ? Promise.reject(new Error('Status 503')) : handled.push(n);
  const mailer = flowOf(Ping, mail, {
    name: 'mailer',
    durable: true,
    retry: { attempts: 2, delayMs: DAY },
  });
  const billing = flowOf(Pong, () => Promise.reject(new Error('Card declined')), {
    name: 'billing',
    circuitBreaker: { failures: 1, pauseMs: DAY },
    durable: true,
  });
  const worker = await startBus([mailer, billing], { transport });
  await worker.conduit.sendAll(early);
  await transport.advance(1);
  const web = await startBus([mailer], { transport });
  const page = await openPage((await serve(web.nexus)).url);
  const openTab = (name: string) =>
    page.getByRole('navigation').getByRole('link', { name }).click();
  return { worker, web, page, handled, openTab };
}

test('shows the processes, and pauses and resumes a flow in all of them', async () => {
  const { page, worker, web, handled, openTab } = await start();
  await openTab('Fleet');
  await see(region(page, 'Processes'), '2 processes');
  await button(page, 'Pause mailer everywhere').click();
  await see(page, 'Paused mailer everywhere.');
  expect((await worker.nexus.fleet()).flows.mailer!.paused).toBe(true);
  await web.conduit.send(new Ping(1));
  await openTab('Flows');
  await see(row(page, 'mailer'), 'Paused everywhere');
  await button(page, 'Resume mailer everywhere').click();
  await eventually(() => expect(handled).toEqual([1]));
  await headline(page, 'Healthy');
});

test('says that a pause in this process does not hold the others', async () => {
  const { page, openTab } = await start();
  await openTab('Fleet');
  await see(region(page, 'Processes'), '2 processes');
  await openTab('Flows');
  await button(page, 'Pause mailer').click();
  await see(page, 'Paused mailer in this process. Other processes consume it too');
});

test('shows a retry that waits in another process, runs it now, and cancels a delayed pulse', async () => {
  const { page, web, handled, openTab } = await start(new Ping(-1));
  await web.conduit.send(new Ping(2), { delayMs: DAY, tag: '<b>invoice</b>' });
  await see(row(page, 'Retrying'), 'Status 503');
  await openTab('Pending');
  await button(row(page, 'Status 503'), 'Run now').click();
  await confirm(page, 'Run now');
  await eventually(() => expect(handled).toEqual([-1]));

  await page.getByRole('searchbox').fill('<b>invoice</b>');
  await page.waitForURL(/text=/);
  await button(row(page, '<b>invoice</b>'), 'Cancel').click();
  await confirm(page, 'Cancel pulse');
  await see(page, 'Cancelled 1 pulse.');
  expect(await web.nexus.pending.count()).toBe(0);
  expect(web.lines.filter(({ remoteAddress }) => remoteAddress)).toMatchObject([
    { action: 'runNow', flow: 'mailer' },
    { action: 'cancel', flow: 'mailer' },
  ]);
});

test('shows the problem of another service, and discards the dead letter of its flow', async () => {
  const { page, worker, openTab } = await start();
  await worker.conduit.send(new Pong());
  await headline(page, 'Unhealthy');
  await openTab('Fleet');
  await see(region(page, 'Processes'), 'The circuit of flow billing is open');
  await row(page, 'Card declined').locator('a.letters').click();
  await button(row(page, 'Card declined'), 'Discard').click();
  await confirm(page, 'Discard');
  await see(page, 'No dead letter matches.');
  expect(await worker.nexus.deadLetters.count()).toBe(0);
});

test('shows sagas with their status and timers, and their state only with showPayloads', async () => {
  @saga({ name: 'checkout', key: 'n' })
  class Checkout extends Saga<{ card: string; note: string }> {
    initialState() {
      return { card: '4111', note: '<img src=x>' };
    }
    @StartedBy(Ping)
    placed({ n }: Ping, context: SagaContext<Checkout>) {
      if (n === 2) throw new Error('Out of stock');
      context.setTimer('giveUp', 3 * DAY);
    }
    giveUp() {}
  }
  const [container, transport] = [new Container(), memoryTransport()];
  addSaga(container, Checkout);
  const { nexus, conduit } = await startBus([], { transport }, container);
  await conduit.sendAll([new Ping(1), new Ping(2)]);
  await transport.advance(DAY);

  const { url } = await serve(nexus, { showPayloads: true, redact: ['card'] });
  const page = await openPage(url);
  const panel = page.getByRole('dialog');
  await see(row(page, 'checkout'), '1 instance stuck');
  await page.getByRole('link', { name: 'Sagas' }).click();
  await see(row(page, 'running'), 'giveUp');
  await row(page, 'running').getByRole('link').click();
  await see(panel, '"note": "<img src=x>"');
  expect(await panel.innerText()).toContain('"card": "[Redacted]"');
  await row(page, 'Out of stock').getByRole('link').click();
  await panel.getByRole('link', { name: 'Open the dead letter' }).click();
  await button(panel, 'Replay').waitFor();

  const { read } = await serve(nexus);
  expect(await read('saga', { name: 'checkout', key: 1 })).not.toHaveProperty('state');
  expect((await read('sagas', { text: '2' })).rows).toMatchObject([{ key: '2', status: 'stuck' }]);
});

test('a bulk replay passes over the failed command of a saga, and says so', async () => {
  @saga({ name: 'payment', key: 'n' })
  class Payment extends Saga<object> {
    initialState() {
      return {};
    }
    @StartedBy(Ping)
    placed({ n }: Ping, context: SagaContext<Payment>) {
      context.send(new Pong(n), { onFailure: 'declined' });
    }
    declined() {}
  }
  let isDown = true;
  const charged: number[] = [];
  const charge = ({ n }: Pong) => (isDown ? Promise.reject(new Error('Down')) : charged.push(n));
  const [container, transport] = [new Container(), memoryTransport()];
  addSaga(container, Payment);
  const billing = flowOf(Pong, charge, { name: 'billing', durable: true });
  const { nexus, conduit } = await startBus([billing], { transport }, container);
  await conduit.sendAll([new Ping(1), new Pong(2)]);
  await transport.advance(DAY);
  isDown = false;

  const page = await openPage(`${(await serve(nexus)).url}#dead-letters`);
  await button(page, 'Replay all that match').click();
  await confirm(page, 'Replay 2');
  await see(page, /Replayed 1 dead letter of 2\..*commands of a saga/);
  await nexus.idle();
  expect(charged).toEqual([2]);
  await see(page, 'Page 1: 1');
  await button(row(page, 'Down'), 'Replay').click();
  await confirm(page, 'Replay');
  await eventually(() => expect(charged).toEqual([2, 1]));
});
