// Sagas of three commands and three replies on PostgreSQL, against DBOS's workflows of three steps.
// Each side has 100 under way at a time, and begins another when one ends.
import assert from 'node:assert/strict';
import { flowFor, heapUsed, messageTypes, pulsebus, range } from '../bus/workload.js';
import { load } from '../package-under-test.js';
import { launchDbos } from '../postgres/dbos.js';
import { copyPulses, copyRows, unchanged, withServer } from '../postgres/server.js';

const AT_ONCE = 100;
const [WARM_UP, COUNT] = [300, 1500];
const STEPS = 3;
const DAY = 86_400_000;
/** The key of an instance that sets a timer and does no more. Its copies have a number after it. */
const WAITING = 'waits-';

/** A side gives `run(n)`, which resolves at the end of one process, and `drain()`. */
async function rateOf(side) {
  let next = 0;
  const runTo = async (to) => {
    const runner = async () => {
      while (next < to) await side.run(next++);
    };
    await Promise.all(range(AT_ONCE).map(runner));
    await side.drain();
  };
  await runTo(WARM_UP);
  const start = performance.now();
  await runTo(WARM_UP + COUNT);
  return COUNT / ((performance.now() - start) / 1000);
}

async function startSagas(connection, onStep) {
  const { addFlow, addPulseBus, addSaga, Conduit, ContinuedBy, Nexus, Saga, saga, StartedBy } =
    pulsebus;
  const [Placed, ...types] = messageTypes(1 + 2 * STEPS);
  const [commands, replies] = [types.slice(0, STEPS), types.slice(STEPS)];
  const endings = new Map();
  class Checkout extends Saga {
    initialState() {
      return { done: 0 };
    }
    placed({ n }, context) {
      if (n === WAITING) context.setTimer('giveUp', DAY);
      else context.send(new commands[0](n));
    }
    replied({ n }, context) {
      if (++context.state.done < STEPS)
        return void context.send(new commands[context.state.done](n));
      context.end();
      endings.get(n)();
      endings.delete(n);
    }
    giveUp() {
      assert.fail('No timer is due.');
    }
  }
  const decorate = (decorator, name) =>
    decorator(Checkout.prototype, name, Object.getOwnPropertyDescriptor(Checkout.prototype, name));
  decorate(StartedBy(Placed), 'placed');
  for (const reply of replies) decorate(ContinuedBy(reply), 'replied');
  saga({ name: 'checkout', key: 'n' })(Checkout);

  const container = new (await import('inversify')).Container();
  addPulseBus(container, {
    transport: load('pulsebus/postgres').postgresTransport({ connection }),
  });
  addSaga(container, Checkout);
  for (const step of range(STEPS)) {
    const flow = flowFor(
      commands[step],
      ({ n }, { send }) => (onStep(), send(new replies[step](n))),
    );
    addFlow(container, flow, { durable: true, name: `step-${step}`, concurrency: AT_ONCE });
  }
  const [nexus, conduit] = [container.get(Nexus), container.get(Conduit)];
  await nexus.start();
  const begin = (n) => conduit.send(new Placed(n));
  return {
    nexus,
    begin,
    run: (n) => Promise.all([new Promise((resolve) => endings.set(n, resolve)), begin(n)]),
    drain: () => nexus.idle(),
  };
}

/** Has one instance set its timer, and copies its record and its timer. */
async function storeWaiting(url, client, total) {
  const { nexus, begin } = await startSagas(url, assert.fail);
  await begin(WAITING);
  await nexus.idle();
  await nexus.stop();
  const key = `'${WAITING}' || n`;
  const digest = `pulsebus.pulsebus_digest('"' || ${key} || '"')`;
  const body = `replace(body, '${WAITING}', ${key})`;
  await copyPulses(client, total, { key: digest, body });
  await copyRows(client, 'pulsebus_record', `key LIKE '${WAITING}%'`, total, {
    ...unchanged('space', 'label', 'revision', 'body'),
    id: digest,
    key,
  });
}

const sagas = (waiting) => () =>
  withServer(async (url, client) => {
    if (waiting) await storeWaiting(url, client, waiting);
    let steps = 0;
    const side = await startSagas(url, () => steps++);
    const rate = await rateOf(side);
    const { sagas } = side.nexus;
    assert.equal(steps, STEPS * (WARM_UP + COUNT));
    assert.equal(await sagas.count({ name: 'checkout', status: 'ended' }), WARM_UP + COUNT);
    if (waiting) assert.ok((await sagas.get('checkout', `${WAITING}7`)).timers.giveUp);
    if (waiting !== undefined)
      console.error(
        `  With ${waiting} waiting, the heap holds ${(heapUsed() / 1e6).toFixed(1)} MB.`,
      );
    await side.nexus.stop();
    return rate;
  });

/** Workflows are called directly, with no queue, which is their quickest way. */
const workflows = () =>
  withServer(async (url) => {
    let steps = 0;
    const { DBOS, workflow } = await launchDbos(url, (dbos) => {
      async function checkout(n) {
        for (const step of range(STEPS))
          await dbos.runStep(async () => (steps++, { n }), { name: `step-${step}` });
      }
      return dbos.registerWorkflow(checkout);
    });
    const rate = await rateOf({ run: (n) => workflow(n), drain() {} });
    assert.equal(steps, STEPS * (WARM_UP + COUNT));
    await DBOS.shutdown();
    return rate;
  });

export const cases = [
  {
    title: 'three commands and three replies',
    unit: 'sagas/s',
    contenders: { pulsebus: sagas(), 'DBOS, three steps': workflows },
    targets: [
      { name: 'pulsebus / DBOS', value: (m) => m.pulsebus / m['DBOS, three steps'], atLeast: 3 },
    ],
  },
  {
    title: 'large: a million instances that wait on timers',
    unit: 'sagas/s',
    contenders: { alone: sagas(0), 'beside them': sagas(1_000_000) },
    targets: [
      { name: 'beside them / alone', value: (m) => m['beside them'] / m.alone, atLeast: 0.8 },
    ],
  },
];
