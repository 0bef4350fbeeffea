import assert from 'node:assert/strict';
import { load } from '../package-under-test.js';

export const pulsebus = load('pulsebus');
const { addFlow, addPulseBus, Conduit, Flow, Nexus, Pulse } = pulsebus;

export const range = (length) => Array.from({ length }, (_, index) => index);

/** Pulse classes called Message0, Message1 and so on. Every contender carries their instances. */
export function messageTypes(count) {
  class Message extends Pulse {
    constructor(n) {
      super();
      this.n = n;
    }
  }
  return range(count).map(
    (index) => ({ [`Message${index}`]: class extends Message {} })[`Message${index}`],
  );
}

/** Handlers add to it, and `expect` resolves when the last has. */
export class Tally {
  sum = 0;
  #left = 0;
  #done;

  add(n) {
    this.sum += n;
    if (--this.#left === 0) this.#done();
  }

  /** Checks that each of `messages`, numbered from 0, is added `times` times. */
  async expect(messages, times) {
    this.sum = 0;
    this.#left = messages * times;
    await new Promise((resolve) => (this.#done = resolve));
    assert.equal(this.sum, (times * messages * (messages - 1)) / 2);
  }
}

/** Thousands a second for `run(count)`, after a warm-up of a tenth as many. */
export async function rateOf(count, run) {
  await run(count / 10);
  const began = performance.now();
  await run(count);
  return count / (performance.now() - began);
}

/** A flow class for `type`. */
export function flowFor(type, handle, Base = Flow) {
  const Handler = class extends Base.of(type) {};
  Handler.prototype[Base === Flow ? 'handle' : 'handleBatch'] = handle;
  return Handler;
}

/** A started bus. `flowOptions` go to each of `flows`. */
export async function startBus(flows, busOptions, flowOptions) {
  const { Container } = await import('inversify');
  const container = new Container();
  addPulseBus(container, busOptions);
  for (const flow of flows) addFlow(container, flow, flowOptions);
  const nexus = container.get(Nexus);
  await nexus.start();
  return { nexus, conduit: container.get(Conduit) };
}

/** The bytes in use once all garbage is collected. */
export function heapUsed() {
  globalThis.gc();
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}
