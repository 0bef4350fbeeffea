import assert from 'node:assert/strict';
import { Container } from 'inversify';
import { pino } from 'pino';
import {
  addFlow,
  addPulseBus,
  Conduit,
  Flow,
  Nexus,
  Pulse,
  type FlowOptions,
  type PulseBusError,
} from 'pulsebus';
import { pipeline } from 'pulsebus/pipeline';
import { MessagePump } from 'pulsebus/sync';
import { WorkerPool } from 'pulsebus/workers';

const MILLION = 1_000_000;
const never = () => new Promise<void>(() => {});
const ignore = () => {};

class Drop extends Pulse {}

class Stuck extends Flow.of(Drop) {
  handle() {
    return never();
  }
}

/** Something with a limit. `offer` throws or rejects when it is refused. */
interface Target {
  offer(): unknown;
  close(): unknown;
}

async function bus(options: FlowOptions, { started = true, delayMs = 0 } = {}): Promise<Target> {
  const container = new Container();
  addPulseBus(container, { logger: pino({ enabled: false }) });
  addFlow(container, Stuck, options);
  const [conduit, nexus] = [container.get(Conduit), container.get(Nexus)];
  if (started) await nexus.start();
  return {
    offer: () => conduit.send(new Drop(), { delayMs }),
    close: () => nexus.stop({ timeoutMs: 0 }),
  };
}

function pool(): Target {
  const threads = new WorkerPool({ maxThreads: 1 });
  const queue = threads.queue<number, void>(require.resolve('./tasks'), 'hang');
  return { offer: () => void queue.add(0), close: () => threads.destroy() };
}

function run(): Target {
  const stuck = pipeline<number>().forEach(
    (_, { signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve)),
  );
  const started = stuck.start();
  return { offer: () => started.send(0), close: () => started.cancel() };
}

function pump(): Target {
  const stuck = new MessagePump<number>(never);
  return { offer: () => stuck.post(0), close: ignore };
}

/** Each stated limit at its default, with the code that it refuses by. */
export const floods: Record<string, [limit: number, code: string, () => Target | Promise<Target>]> =
  {
    'a flow that rejects': [1024, 'BUS_FULL', () => bus({ whenFull: 'reject' })],
    'waiting senders': [MILLION + 1024, 'BUS_FULL', () => bus({})],
    'delayed pulses': [MILLION, 'BUS_FULL', () => bus({}, { delayMs: 3_600_000 })],
    'sends before start': [MILLION, 'BUS_FULL', () => bus({}, { started: false })],
    'pool tasks': [MILLION, 'POOL_FULL', pool],
    'pipeline senders': [MILLION, 'RUN_FULL', run],
    'pump messages': [MILLION, 'PUMP_FULL', pump],
  };

/** Offers a thousand more than the limit without waiting, and checks where the refusals begin. */
export async function flood(name: string): Promise<string> {
  const [limit, code, make] = floods[name]!;
  const target = await make();
  let refused = 0;
  const count = (error: PulseBusError) => void (error.code === code && refused++);
  const offer = () => {
    try {
      const result = target.offer();
      if (result instanceof Promise) result.catch(count);
    } catch (error) {
      count(error as PulseBusError);
    }
  };
  const turn = () => new Promise((resolve) => setTimeout(resolve, 1));

  for (let offered = 0; offered < limit; offered++) offer();
  await turn();
  assert.equal(refused, 0, `${name}: refused below the limit`);
  gc!();
  const heapMb = process.memoryUsage().heapUsed / MILLION;
  const began = performance.now();
  for (let offered = 0; offered < 1000; offered++) offer();
  const microsEach = performance.now() - began;
  await turn();
  await turn();
  // What is running, or in a step's own queue, does not count against the limit.
  assert(refused > 950, `${name}: only ${refused} of 1,000 past the limit were refused`);
  await target.close();
  return `${code} in ${microsEach.toFixed(0)} µs a call, holding ${heapMb.toFixed(0)} MB`;
}
