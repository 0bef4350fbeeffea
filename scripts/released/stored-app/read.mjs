// Usage: node read.mjs PORT COUNT TIMEOUT_MS
//
// Lists and replays the dead letters, handles COUNT pulses, and prints what it saw.
import { setTimeout } from 'node:timers/promises';
import { describeLetter, describePulse, exitWith, startBus, WAITING } from './app.mjs';

const [count, timeoutMs] = process.argv.slice(3).map(Number);
const handled = [];
const failures = [];
let finish;
const finished = new Promise((resolve) => (finish = resolve));

function note(list, entry) {
  list.push(entry);
  if (handled.length + failures.length >= count) finish();
}

const { nexus } = await startBus(
  (flow, pulse, { attempt, correlationId, causationId }) =>
    note(handled, { ...describePulse(flow, pulse), attempt, correlationId, causationId }),
  { onDeadLetter: ({ flow, error }) => note(failures, `Flow ${flow} failed: ${error}`) },
);
const isRecorded = ({ flow }) => flow === 'dead';
const deadLetters = (await nexus.deadLetters.list()).filter(isRecorded).map(describeLetter);
await nexus.deadLetters.replay(isRecorded);

// `idle` also lets a pulse that would run twice do so.
const isIdle = await Promise.race([
  finished.then(() => nexus.idle()).then(() => true),
  setTimeout(timeoutMs, false),
]);
if (!isIdle) failures.push(`The pulses were not all handled within ${timeoutMs} ms.`);

const order = handled.filter(({ flow }) => flow === WAITING).map(({ label }) => label);
exitWith({ handled, deadLetters, order, failures });
