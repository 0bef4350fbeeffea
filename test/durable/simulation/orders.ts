import { addFlow, addSaga, ContinuedBy, Flow, Pulse, Saga, saga, StartedBy } from 'pulsebus';
import type { FlowContext, SagaContext } from 'pulsebus';
import { parseRecord, spaceOf } from '../../../src/features/sagas/record';
import { range } from '../../support/async';
import { sleep } from './time';
import { World, type App } from './world';

const ORDERS = 30;

abstract class AboutOrder extends Pulse {
  constructor(readonly order: number) {
    super();
  }
}
class Placed extends AboutOrder {}
/** It may come before `Placed`. */
class Approved extends AboutOrder {}
class Charge extends AboutOrder {}
class Charged extends AboutOrder {}
class Ship extends AboutOrder {}
class Shipped extends AboutOrder {}
class Refund extends AboutOrder {}

/** Runs checkouts through one seed's storm, with replies, timers and cancels racing. Gives what went against the rules. */
export async function simulateOrders(seed: number) {
  const world = new World(seed);
  const { random, violations, database } = world;
  /** What the application's own transactions have committed, for each order. */
  const ledger = range(ORDERS).map((): string[] => []);

  const app: App = (container, time) => {
    const stumble = async (chance: number) => {
      await sleep(time, random() * (random() < 0.05 ? 3000 : 100));
      if (random() < chance) throw new Error('Planned');
    };
    const retry = { attempts: Infinity, delayMs: 50, maxDelayMs: 200 };

    @saga({ name: 'checkout', key: 'order', retry, transactional: seed % 3 === 0 })
    class Checkout extends Saga<{ needs: number }> {
      initialState() {
        return { needs: 2 };
      }

      @StartedBy(Placed)
      placed({ order }: Placed, saga: SagaContext<Checkout>) {
        if (!saga.isNew) return;
        saga.send(new Charge(order), { onFailure: 'giveUp' });
        saga.setTimer('giveUp', random() * 12_000);
        return stumble(0.1);
      }

      @ContinuedBy([Approved, Charged])
      progressed(pulse: Approved | Charged, saga: SagaContext<Checkout>) {
        if (pulse instanceof Charged) saga.undoWith(new Refund(pulse.order));
        if (--saga.state.needs === 0) saga.send(new Ship(pulse.order), { onFailure: 'giveUp' });
        return stumble(0.1);
      }

      @ContinuedBy(Shipped)
      shipped(_: Shipped, saga: SagaContext<Checkout>) {
        saga.end();
      }

      giveUp(saga: SagaContext<Checkout>) {
        saga.compensate();
        return stumble(0.1);
      }
    }
    addSaga(container, Checkout);

    const add = (name: string, type: typeof Charge, Reply?: typeof Charged) => {
      class Work extends Flow.of(type) {
        async handle({ order }: AboutOrder, { transaction, send }: FlowContext) {
          const note = (committed: boolean) => committed && ledger[order]!.push(name);
          await world.transactions.write({}, transaction, note);
          if (Reply) await send(new Reply(order));
          await stumble(0.3);
        }
      }
      const attempts = Reply ? 2 : Infinity;
      const options = { durable: true, transactional: true, concurrency: 3 };
      addFlow(container, Work, { ...options, name, retry: { ...retry, attempts } });
    };
    add('charge', Charge, Charged);
    add('ship', Ship, Shipped);
    add('refund', Refund);
  };

  const soon = (withinMs: number, work: () => Promise<unknown>) =>
    sleep(world.time, random() * withinMs).then(work);
  const cancel = (order: number) =>
    world.onSomeProcess(({ nexus }) => nexus.sagas.cancel('checkout', order, { compensate: true }));
  const drive = (order: number) =>
    Promise.all([
      soon(500, () => world.send(new Placed(order))),
      random() < 0.3 && soon(1000, () => world.send(new Placed(order))),
      soon(1000, () => world.send(new Approved(order))),
      random() < 0.25 && soon(3000, () => cancel(order)),
    ]);
  await world.run(app, () =>
    Promise.all(range(ORDERS).map((order) => soon(17_000, () => drive(order)))),
  );

  const endings = ledger.map((entries) => entries.join(', '));
  for (const [order, ending] of endings.entries()) {
    if (!['', 'charge, ship', 'charge, refund'].includes(ending))
      violations.push(`Unbalanced: order ${order} has ${ending}`);
    const { instance } = parseRecord(
      database.records.read(spaceOf('checkout'), String(order))?.text,
    );
    if (instance?.status !== 'ended')
      violations.push(`Unended: order ${order} is ${instance?.status}`);
  }
  return { violations, endings };
}
