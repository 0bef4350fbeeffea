// Usage: node write.mjs PORT
//
// Leaves pulses in Redis in every state, and prints what a reader should see of them.
import { setTimeout } from 'node:timers/promises';
import { Flow, Pulse } from 'pulsebus';
import {
  describeLetter,
  describePulse,
  exitWith,
  pulseOf,
  samples,
  startBus,
  WAITING,
} from './app.mjs';

// With the clock set back, every delay and retry is due whenever the record is read.
const { now } = Date;
const setBackMs = now() - Date.UTC(2020, 0, 1);
Date.now = () => now() - setBackMs;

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

// The pulses are sent from a flow, so that they have a cause.
class Begin extends Pulse {}
class SendAll extends Flow.of(Begin) {
  async handle(begin, { send, correlationId }) {
    for (const [flow, Type] of Object.entries(pulseOf)) {
      for (const label of labels) {
        const pulse = new Type(label);
        const delay = flow === 'delayed' && { delayMs: 3_600_000 };
        await send(pulse, { priority: priorities[label], ...delay });
        const attempt = flow === 'retrying' ? 2 : 1;
        const causationId = begin.pulseId;
        handled.push({ ...describePulse(flow, pulse), attempt, correlationId, causationId });
      }
    }
  }
}

const { nexus, conduit } = await startBus(
  (flow, { label }) => (flow === 'running' ? new Promise(() => {}) : Promise.reject(thrown[label])),
  { flows: [SendAll], onDeadLetter: (letter) => deadLetters.push(describeLetter(letter)) },
);
nexus.pause(WAITING);
await conduit.sendAndWait(new Begin(), { correlationId: 'request-7' });

const counts = () => {
  const { dead, retrying, running } = nexus.stats().flows;
  return [dead.deadLettered, retrying.retried, running.running];
};
while (counts().some((count) => count < labels.length)) await setTimeout(50);
// The bus counts an outcome just before Redis has it.
await setTimeout(1000);

const order = labels.toSorted((a, b) => priorities[b] - priorities[a]);
exitWith({ handled, deadLetters, order });
