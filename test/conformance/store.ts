import { setTimeout } from 'node:timers/promises';
import type { FlowContext, FlowOptions, Transport } from 'pulsebus';
import type { TransportOptions } from '../../src/durable/engine/options';
import { flowOf, Ping } from '../support/bus';
import { startScript } from '../support/process';

/** A transport under test. Its store is empty as each test begins, and that test's buses share it. */
export interface Store {
  /** Bus options with a new transport on the store. */
  bus(options?: TransportOptions): { transport: Transport };
  /** How many pulses the store holds for the flow that are neither running nor dead letters. */
  countWaiting(flow: string): Promise<number>;
  /** Queues `text` as if it were a stored pulse, for a flow that has started before. */
  plant(flow: string, text: string): Promise<void>;
}

/** A store that other processes can reach. */
export interface SharedStore extends Store {
  /** How another process makes such a transport: `require(entryPoint)[factory](options)`, from JSON. */
  recipe(): { entryPoint: string; factory: string; options: object };
}

/** A durable flow of pings, called "subject". */
export const subject = (
  handle: (ping: Ping, context: FlowContext) => unknown = () => {},
  options: FlowOptions<Ping> = {},
) => flowOf(Ping, handle, { name: 'subject', durable: true, ...options });

/** For a state in the store, or in another process, that no event announces. */
export async function until(holds: () => unknown) {
  const deadline = Date.now() + 50_000;
  while (!(await holds())) {
    if (Date.now() > deadline) throw new Error(`Never came true: ${String(holds)}`);
    await setTimeout(10);
  }
}

/** Starts a process in which `DoChore` is the durable flow "subject". `everyMs` gives it a schedule. */
export function startConsumer(
  store: Pick<SharedStore, 'recipe'>,
  transport: TransportOptions = {},
  flow: FlowOptions = {},
  everyMs = 0,
) {
  const recipe = store.recipe();
  const args = [{ ...recipe, options: { ...recipe.options, ...transport } }, flow, everyMs];
  return startScript(
    'test/conformance/fixtures/consumer.ts',
    args.map((value) => JSON.stringify(value)),
  );
}

export function end(consumer: ReturnType<typeof startConsumer>, signal: NodeJS.Signals) {
  consumer.child.kill(signal);
  return consumer.ended;
}
