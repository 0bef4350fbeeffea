import assert from 'node:assert/strict';
import { deferSends, type Conduit, type Pulse } from 'pulsebus';
import { Crunch, flows, Serve, Work } from './flows';
import { lightFlows, Step } from './light-flows';
import type { Random } from './random';

/** Lives as long as the soak, as an app's shutdown signal would. */
const { signal: longLived } = new AbortController();

/** The load of one round. */
export interface Mix {
  readonly name: string;
  readonly description: string;
  readonly flows: typeof flows | typeof lightFlows;
  /** The bus is stopped after a random number of calls, below this. */
  readonly maxCalls: number;
  /** A flow is paused at one call in this many. */
  readonly callsPerPause: number;
  /** For the schedule, and for the sends before `start`. */
  pulse(random: Random): Pulse;
  call(conduit: Conduit, random: Random): Promise<unknown>;
  /** One of the tags that its sends carry, by which some are cancelled. */
  tag?(random: Random): string;
}

export const full: Mix = {
  name: 'full',
  description:
    'nine flows that throw, hang, shed load, batch, debounce, trip a circuit, deadlock and crash threads, with priorities, delays, aborts, cancels and rollbacks',
  flows,
  maxCalls: 80_000,
  callsPerPause: 2000,
  pulse: (random) => new Work(random.below(10_000)),
  call,
  tag,
};

export const light: Mix = {
  name: 'light',
  description:
    'each pulse to a plain flow and a batch flow; 1 in 1,000 is delayed, 1 in 1,000 retried, and 1 in 10,000 fails for good, with its batch',
  flows: lightFlows,
  maxCalls: 2_000_000,
  callsPerPause: 100_000,
  pulse: (random) => new Step(random.below(10_000)),
  call: (conduit, random) =>
    conduit.send(
      light.pulse(random),
      random.oneIn(1000) ? { delayMs: random.below(30) } : undefined,
    ),
};

function tag(random: Random): string {
  return `tag-${random.below(20)}`;
}

async function call(conduit: Conduit, random: Random): Promise<unknown> {
  const dice = random.below(10_000);
  const options = {
    priority: random.below(3),
    delayMs: random.oneIn(20) ? random.below(30) : 0,
    signal: random.oneIn(50) ? AbortSignal.timeout(random.below(3)) : longLived,
    withdrawOnAbort: random.oneIn(20),
    tag: random.oneIn(2) ? tag(random) : undefined,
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
