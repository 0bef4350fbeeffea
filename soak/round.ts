import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Container } from 'inversify';
import { pino } from 'pino';
import {
  addPulseBus,
  Conduit,
  deferSends,
  Nexus,
  PulseBusError,
  type BusEvents,
  type DeadLetter,
} from 'pulsebus';
import { Crunch, flows, Serve, Work } from './flows';
import type { Random } from './random';

const PRODUCERS = 8;
const CALLS_EACH = 10_000;
const EXPECTED_CODES = ['BUS_CLOSED', 'DELIVERY_FAILED', 'WORKER_CRASHED', 'FLOW_TIMEOUT'];

/** Lives as long as the soak, as an app's shutdown signal would. */
const { signal: longLived } = new AbortController();

export class Counts extends Map<unknown, number> {
  add(name: unknown, count = 1): void {
    this.set(name, (this.get(name) ?? 0) + count);
  }
}

/** Starts a bus, loads it, stops it at a random point, and proves its accounting. Adds to `totals`. */
export async function playRound(random: Random, totals: Counts): Promise<void> {
  const [accepted, letters] = [new Counts(), new Counts()];
  const onSend = (event: unknown) =>
    accepted.add((event as BusEvents['pulsebus:send']).pulse.constructor);
  const onDeadLetter = ({ flow, reason, error }: DeadLetter) => {
    letters.add(flow);
    totals.add(reason === 'failed' && error instanceof PulseBusError ? error.code : reason);
  };
  const container = new Container();
  addPulseBus(container, {
    flows: flows.map(([flow]) => flow),
    logger: pino({}, { write: () => {} }),
    workers: { maxThreads: 2 },
    schedules: [{ name: 'tick', everyMs: 3, pulse: () => new Work(random.below(10_000)) }],
    onDeadLetter,
  });
  const [conduit, nexus] = [container.get(Conduit), container.get(Nexus)];
  const stopAfter = random.below(PRODUCERS * CALLS_EACH);
  const timeoutMs = random.oneIn(3) ? random.below(5) : Infinity;
  let [calls, stopping] = [0, false];

  async function produce(): Promise<void> {
    while (!stopping) {
      if (calls++ === stopAfter) {
        stopping = true;
        void nexus.stop({ timeoutMs });
        // Nobody awaits this refusal, which must not end the process.
        void conduit.send(new Work(0));
      }
      if (random.oneIn(2000)) pauseBriefly(nexus, random);
      await call(conduit, random).catch((error: PulseBusError) => {
        if (error.name !== 'TimeoutError' && !EXPECTED_CODES.includes(error.code)) throw error;
      });
    }
  }

  subscribe('pulsebus:send', onSend);
  await conduit.sendAll(Array.from({ length: 200 }, () => new Work(random.below(10_000))));
  await nexus.start();
  await Promise.all(Array.from({ length: PRODUCERS }, produce));
  await nexus.stop();
  unsubscribe('pulsebus:send', onSend);

  const [stats, health] = [nexus.stats(), nexus.health()];
  for (const [{ name }, type] of flows) {
    const { queued, running, handled, deadLettered } = stats.flows[name]!;
    const { superseded } = health.flows[name]!;
    assert.deepEqual(
      { name, left: queued + running, ended: handled + deadLettered + superseded, deadLettered },
      { name, left: 0, ended: accepted.get(type) ?? 0, deadLettered: letters.get(name) ?? 0 },
    );
    totals.add('handled', handled);
    if (superseded > 0) totals.add('superseded', superseded);
  }
  totals.add('accepted', stats.sent);
  if (health.refused > 0) totals.add('refused', health.refused);
  totals.add('buses');
}

async function call(conduit: Conduit, random: Random): Promise<unknown> {
  const dice = random.below(10_000);
  const options = {
    priority: random.below(3),
    delayMs: random.oneIn(20) ? random.below(30) : 0,
    signal: random.oneIn(50) ? AbortSignal.timeout(random.below(3)) : longLived,
    withdrawOnAbort: random.oneIn(20),
  };
  if (random.oneIn(10)) return conduit.send(new Serve(random.below(6)), options);
  if (random.oneIn(30)) return conduit.send(new Crunch(dice), options);
  if (random.oneIn(300))
    return assert.equal(await conduit.ask(new Crunch(dice), { signal: options.signal }), dice * 2);
  if (random.oneIn(50)) return sendDeferred(conduit, new Work(dice), random.oneIn(2));
  if (random.oneIn(200)) return conduit.sendAndWait(new Work(dice), options);
  return random.oneIn(10)
    ? conduit.trySend(new Work(dice), options)
    : conduit.send(new Work(dice), options);
}

async function sendDeferred(conduit: Conduit, pulse: Work, commits: boolean): Promise<void> {
  const rollback = new Error('Thrown on purpose');
  await deferSends(async () => {
    await conduit.send(pulse);
    if (!commits) throw rollback;
  }).catch((error) => (error === rollback ? undefined : Promise.reject(error)));
}

function pauseBriefly(nexus: Nexus, random: Random): void {
  const [flow] = flows[random.below(flows.length)]!;
  nexus.pause(flow);
  setTimeout(() => nexus.resume(flow), random.below(20));
}
