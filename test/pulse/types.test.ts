import { Decimal } from 'decimal.js';
import { BatchFlow, Flow, pulse, Pulse, Query, type FlowClass } from 'pulsebus';
import { Ping, startBus } from '../support/bus';

// `tsc` checks this file: each @ts-expect-error is itself an error if the line after it compiles.

class Price extends Query<number> {
  readonly sku = 'tea';
}

test('a flow for the wrong pulse, or with the wrong answer, fails to compile', async () => {
  class WrongPulse extends Flow.of(Ping) {
    // @ts-expect-error It is given a Ping.
    handle(_price: Price) {}
  }
  class WrongBatch extends BatchFlow.of(Ping) {
    // @ts-expect-error It is given Pings.
    handleBatch(_prices: Price[]) {}
  }
  class WrongAnswer extends Flow.of(Price) {
    // @ts-expect-error The answer is a number.
    async handle() {
      return 'four';
    }
  }
  const { conduit } = await startBus([WrongPulse, WrongBatch, WrongAnswer] as FlowClass[]);
  // @ts-expect-error The answer is a number.
  const answer: string = await conduit.ask(new Price());
  expect(answer).toBe('four');
  // @ts-expect-error A Ping is no query.
  await expect(conduit.ask(new Ping())).resolves.toBeUndefined();
});

test("a codec's functions are typed by its class", () => {
  const decode = (text: string) => new Decimal(text);
  @pulse({
    version: 2,
    upgrade: { 1: ({ cents }: { cents: number }) => ({ total: new Decimal(cents).div(100) }) },
    codecs: [
      { name: 'decimal', type: Decimal, encode: (total) => total.toFixed(), decode },
      // @ts-expect-error A URL has no toFixed.
      { name: 'url', type: URL, encode: (url) => url.toFixed(), decode: (text) => new URL(text) },
    ],
  })
  class Paid extends Pulse {
    private constructor() {
      super();
    }
  }
  // @ts-expect-error A Decimal is no pulse.
  expect(() => pulse()(Decimal)).toThrow('extends Pulse');
  expect(Paid.type).toBeUndefined();
});
