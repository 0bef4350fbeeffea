// Usage: node read.mjs URL PLAN
//
// Sends the pulses in the plan's `toSend`, lists and replays the dead letters, handles `count`
// stored pulses, sends each again as a duplicate, and prints what it saw.
import { setTimeout } from 'node:timers/promises';
import { describeLetter, describePulse, exitWith, pulseOf, startBus } from './app.mjs';

const { count, toSend, timeoutMs } = JSON.parse(process.argv[3]);
const sent = [];
const handled = [];
const received = [];
const failures = [];
const ranAt = {};

/** This bus lacks the subscriber, so only the stored subscription can lead a pulse to it. */
async function sendFromAnotherService() {
  const names = Object.keys(toSend).filter((name) => name !== 'subscriber');
  const { nexus, conduit } = await startBus({ names, publishes: [pulseOf.subscriber] });
  for (const [flow, labels] of Object.entries(toSend)) {
    for (const label of labels) {
      const pulse = new pulseOf[flow](label);
      // With this priority it would overtake the stored pulses, were their key not its own.
      await conduit.send(pulse, { correlationId: 'request-8', priority: 9 });
      sent.push({ ...describePulse(flow, pulse), attempt: 1, correlationId: 'request-8' });
    }
  }
  await nexus.stop();
}
if (toSend) await sendFromAnotherService();

let finish;
const finished = new Promise((resolve) => (finish = resolve));

function note(list, entry) {
  list.push(entry);
  if (handled.length + failures.length >= count + sent.length) finish();
}

async function within(work, failure) {
  const isDone = await Promise.race([work.then(() => true), setTimeout(timeoutMs, false)]);
  if (!isDone) failures.push(`${failure} within ${timeoutMs} ms.`);
}

const { nexus, conduit } = await startBus({
  // A record with nothing to send is of 0.1.0, where this flow never had the waiting pulses.
  names: Object.keys(pulseOf).filter((name) => toSend || name !== 'done'),
  handle(flow, pulse, { attempt, correlationId, causationId }) {
    ranAt[pulse.pulseId] ??= Date.now();
    received.push(pulse);
    note(handled, { ...describePulse(flow, pulse), attempt, correlationId, causationId });
  },
  onDeadLetter: ({ flow, error }) => note(failures, `Flow ${flow} failed: ${error}`),
});
const startedAt = Date.now();
const isRecorded = ({ flow }) => flow === 'dead';
const deadLetters = (await nexus.deadLetters.list()).filter(isRecorded).map(describeLetter);
await nexus.deadLetters.replay(isRecorded);
await within(finished, 'The pulses were not all handled');

// Each is within its duplicate window, so none may run again. `idle` lets one that would do so.
await conduit.sendAll([...received]);
await within(nexus.idle(), 'The bus was not idle');

exitWith({ sent, handled, deadLetters, failures, startedAt, ranAt });
