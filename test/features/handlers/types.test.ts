import { OnPulse, Pulse, Query, type FlowContext } from 'pulsebus';

class Placed extends Pulse {
  orderId = '';
}
class Express extends Placed {
  courier = '';
}
class Paid extends Pulse {
  amount = 0;
}
class Count extends Query<number> {}

test('a method that is typed for the wrong pulse does not compile', () => {
  class Service {
    @OnPulse(Placed, { key: 'orderId' }) exact(_: Placed, _context: FlowContext) {}
    @OnPulse(Express) wider(_: Placed) {}
    @OnPulse([Placed, Paid]) either(_: Placed | Paid) {}
    @OnPulse(Placed, { batch: {} }) many(_: readonly Placed[]) {}
    @OnPulse(Count) async answer() {
      return 1;
    }

    // @ts-expect-error It is another pulse.
    @OnPulse(Placed) other(_: Paid) {}
    // @ts-expect-error Not every Placed is an Express.
    @OnPulse(Placed) narrower(_: Express) {}
    // @ts-expect-error It gets both classes.
    @OnPulse([Placed, Paid]) half(_: Placed) {}
    // @ts-expect-error A batch is an array.
    @OnPulse(Placed, { batch: {} }) one(_: Placed) {}
    // @ts-expect-error Only a batch is an array.
    @OnPulse(Placed) array(_: Placed[]) {}
    // @ts-expect-error There is no such field.
    @OnPulse(Placed, { key: 'amount' }) keyed() {}
    // @ts-expect-error The answer is a number.
    @OnPulse(Count) wrongAnswer() {
      return 'one';
    }
  }
  expect(new Service().wrongAnswer()).toBe('one');
});
