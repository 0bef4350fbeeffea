// Only compiled. Each marked line must fail to compile, and no other.
import { Container } from 'inversify';
import { pino } from 'pino';
import { addFlow, addPulseBus, BatchFlow, Flow, Pulse, Query, type Conduit } from 'pulsebus';
import { pipeline } from 'pulsebus/pipeline';
import type { WorkerPool } from 'pulsebus/workers';

class Order extends Pulse {
  readonly orderId = 'a';
}
class Refund extends Pulse {
  readonly cents = 1;
}
class Price extends Query<number> {}

export class Right extends Flow.of(Order, Refund) {
  handle(_pulse: Order | Refund) {}
}

export class WrongPulse extends Flow.of(Order) {
  // @ts-expect-error: it is given orders
  handle(_refund: Refund) {}
}

export class WrongBatch extends BatchFlow.of(Order) {
  // @ts-expect-error: it is given orders
  handleBatch(_refunds: Refund[]) {}
}

// @ts-expect-error: it has no handle
export class Unfinished extends Flow.of(Order) {}

export class WrongAnswer extends Flow.of(Price) {
  // @ts-expect-error: a price is a number
  handle() {
    return Promise.resolve('four');
  }
}

export async function send(conduit: Conduit, pool: WorkerPool): Promise<string> {
  // @ts-expect-error: it is not a query
  await conduit.ask(new Order());
  // @ts-expect-error: it is not a pulse
  await conduit.send({ orderId: 'a' });
  await conduit.send(Object.freeze(new Order()));
  (await conduit.ask(Object.freeze(new Price()))).toFixed();
  // @ts-expect-error: the queue takes text
  await pool.queue<string, boolean>('primes.js', 'isPrime').add(7);
  // @ts-expect-error: a price is a number
  return conduit.ask(new Price());
}

class Orders extends Flow.of(Order) {
  handle(_order: Order) {}
}
addFlow(new Container(), Orders, { key: (order) => order.orderId });
// @ts-expect-error: it is given orders
addFlow(new Container(), Orders, { key: (refund: Refund) => refund.cents });

addPulseBus(new Container(), { logger: pino({ customLevels: { notice: 35 } }) });

const lengths = pipeline<string>().map((text) => Promise.resolve(text.length));
export const collected: Promise<number[]> = lengths.collect(['a']);
// @ts-expect-error: the step before gives numbers
lengths.map((text: string) => text);
// @ts-expect-error: it takes text
void lengths.run([1]);
