// Usage: node write.mjs URL
//
// Leaves pulses on the server in every state, and prints what a reader should see of them.
import { setTimeout } from 'node:timers/promises';
import { Flow, Pulse } from 'pulsebus';
import {
  describeLetter,
  describePulse,
  exitWith,
  hasKeyOrder,
  HOUR,
  pulseOf,
  samples,
  startBus,
  WAITING,
} from './app.mjs';

const labels = Object.keys(samples);
const priorities = { json: -3, cloned: 7, circular: 0 };
const stack = 'RangeError: No such account: é\n    at charge (bank.js:1:1)';
const thrown = {
  json: Object.assign(new RangeError('No such account: é'), { code: 'E_ACCOUNT', stack }),
  cloned: 'a thrown string',
  circular: 404,
};
const handled = [];
const deadLetters = [];
const notYetDue = [];

// A check restores the record as it would be just before this time. By then the delays and retries
// of one hour are due, and the duplicate windows are still open.
const dueAt = Date.now() + 2 * HOUR;

async function until(isReached) {
  while (!isReached(nexus.stats().flows)) await setTimeout(50);
}

/** Sends a pulse in each form to each flow that stands for a state. */
async function sendSamples(send) {
  const delays = { delayed: HOUR, later: 2 * HOUR };
  for (const flow of [WAITING, 'delayed', 'later', 'retrying', 'running', 'dead']) {
    for (const label of labels) {
      const options = { priority: priorities[label], delayMs: delays[flow] };
      await send(flow, label, options, flow === 'retrying' ? 2 : 1);
    }
  }
  await send('subscriber', 'p1');
}

/** Key "a" is held by a claim, key "b" by a retry, and key 7 is free, with one pulse not yet due. */
async function sendKeyed(send) {
  await send('keyed', 'a1');
  await send('keyed', 'b1', {}, 2);
  await until(({ keyed }) => keyed.running === 1 && keyed.retried === 1);
  nexus.pause('keyed');
  await send('keyed', '75', { delayMs: 2 * HOUR });
  // The priorities rise, so a reader that lost the keys would reverse the order.
  for (const label of ['a2', 'b2', '72', 'a3', 'b3', '73'])
    await send('keyed', label, { priority: Number(label[1]) });
}

// The pulses are sent from a flow, so that they have a cause.
class Begin extends Pulse {}
class SendAll extends Flow.of(Begin) {
  async handle({ pulseId: causationId }, context) {
    const { correlationId } = context;
    const send = async (flow, label, options = {}, attempt = 1) => {
      const pulse = new pulseOf[flow](label);
      await context.send(pulse, options);
      handled.push({ ...describePulse(flow, pulse), attempt, correlationId, causationId });
      if (options.delayMs === 2 * HOUR) notYetDue.push(pulse.pulseId);
    };
    await sendSamples(send);
    if (hasKeyOrder) await sendKeyed(send);
  }
}

const { nexus, conduit } = await startBus({
  flows: [SendAll],
  handle(flow, { label }) {
    if (flow === 'done') return undefined;
    if (flow === 'running' || label === 'a1') return new Promise(() => {});
    return Promise.reject(thrown[label] ?? thrown.json);
  },
  onDeadLetter: (letter) => deadLetters.push(describeLetter(letter)),
});
nexus.pause(WAITING);
nexus.pause('subscriber');
await conduit.sendAndWait(new Begin(), { correlationId: 'request-7' });

await until(({ dead, done, retrying, running }) =>
  [dead.deadLettered, done.handled, retrying.retried, running.running].every(
    (count) => count === labels.length,
  ),
);
// The bus counts an outcome just before the server has it.
await setTimeout(1000);

exitWith({
  handled,
  deadLetters,
  order: labels.toSorted((a, b) => priorities[b] - priorities[a]),
  dueAt,
  notYetDue,
  // The reader sends these before it consumes. They must find the stored subscription and keys.
  toSend: { subscriber: ['p2'], ...(hasKeyOrder && { keyed: ['a4', 'b4', '74'] }) },
  keyOrders: hasKeyOrder ? ['a1,a2,a3,a4', 'b1,b2,b3,b4', '72,73,74,75', 'p1,p2'] : [],
});
