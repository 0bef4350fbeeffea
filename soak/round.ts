import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Container } from 'inversify';
import { pino } from 'pino';
import {
  addPulseBus,
  Conduit,
  Nexus,
  PulseBusError,
  type BusEvents,
  type DeadLetter,
} from 'pulsebus';
import type { Mix } from './mixes';
import type { Random } from './random';

const PRODUCERS = 8;
const CALLS_PER_CANCEL = 100;
const EXPECTED_CODES = [
  'BUS_CLOSED',
  'DELIVERY_FAILED',
  'WORKER_CRASHED',
  'FLOW_TIMEOUT',
  'CANCELLED',
];

export class Counts extends Map<unknown, number> {
  add(name: unknown, count = 1): void {
    this.set(name, (this.get(name) ?? 0) + count);
  }
}

/** Starts a bus, loads it, stops it at a random point, and proves its accounting. Adds to `totals`. */
export async function playRound(mix: Mix, random: Random, totals: Counts): Promise<void> {
  const { flows } = mix;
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
    schedules: [{ name: 'tick', everyMs: 3, pulse: () => mix.pulse(random) }],
    onDeadLetter,
  });
  const [conduit, nexus] = [container.get(Conduit), container.get(Nexus)];
  const stopAfter = random.below(mix.maxCalls);
  const timeoutMs = random.oneIn(3) ? random.below(5) : Infinity;
  let [calls, cancels, stopping] = [0, 0, false];

  async function produce(): Promise<void> {
    while (!stopping) {
      if (calls++ === stopAfter) {
        stopping = true;
        void nexus.stop({ timeoutMs });
        // Nobody awaits this refusal, which must not end the process.
        void conduit.send(mix.pulse(random));
      }
      if (random.oneIn(mix.callsPerPause)) pauseBriefly(mix, nexus, random);
      if (!stopping && mix.tag && random.oneIn(CALLS_PER_CANCEL)) {
        const count = await nexus.pending.cancel({ tag: mix.tag(random) });
        cancels += count;
      }
      await mix.call(conduit, random).catch((error: PulseBusError) => {
        if (error.name !== 'TimeoutError' && !EXPECTED_CODES.includes(error.code)) throw error;
      });
    }
  }

  subscribe('pulsebus:send', onSend);
  await conduit.sendAll(Array.from({ length: 200 }, () => mix.pulse(random)));
  await nexus.start();
  await Promise.all(Array.from({ length: PRODUCERS }, produce));
  await nexus.stop();
  unsubscribe('pulsebus:send', onSend);

  const [stats, health] = [nexus.stats(), nexus.health()];
  for (const [{ name }, type] of flows) {
    const { queued, running, handled, deadLettered } = stats.flows[name]!;
    const { superseded, cancelled = 0 } = health.flows[name]!;
    assert.deepEqual(
      {
        name,
        left: queued + running,
        ended: handled + deadLettered + superseded + cancelled,
        deadLettered,
      },
      { name, left: 0, ended: accepted.get(type) ?? 0, deadLettered: letters.get(name) ?? 0 },
    );
    totals.add('handled', handled);
    if (superseded > 0) totals.add('superseded', superseded);
    if (cancelled > 0) totals.add('cancelled', cancelled);
    cancels -= cancelled;
  }
  assert.equal(cancels, 0, 'The cancels and health() counted differently.');
  totals.add('accepted', stats.sent);
  if (health.refused > 0) totals.add('refused', health.refused);
  totals.add(`accepted in the ${mix.name} mix`, stats.sent);
  totals.add(`buses with the ${mix.name} mix`);
}

function pauseBriefly({ flows }: Mix, nexus: Nexus, random: Random): void {
  const [flow] = flows[random.below(flows.length)]!;
  nexus.pause(flow);
  setTimeout(() => nexus.resume(flow), random.below(20));
}
