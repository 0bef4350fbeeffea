import { writeSync } from 'node:fs';
import type { Lane } from './lanes/lane';
import type { Parts } from './parts';

type ReportParts = Pick<Parts, 'advice' | 'lifecycle' | 'lanes' | 'held' | 'dispatcher' | 'ledger'>;

const MAX_FLOWS = 20;

/** Says on standard error what an ending process leaves unhandled. A logger may no longer get to write. */
export function reportExit(parts: ReportParts, ranOutOfWork: boolean): void {
  parts.ledger.flush();
  const lines = linesOf(parts, ranOutOfWork);
  if (lines.length === 0) return;
  const cause = ranOutOfWork
    ? 'It ran out of other work.'
    : `It was ended by process.exit or an uncaught error. ${parts.advice.stop}.`;
  const heading = `pulsebus: the process is ending with accepted pulses unhandled. ${cause}`;
  try {
    writeSync(2, [heading, ...lines].join('\n  ') + '\n');
  } catch {
    // Standard error is closed, and a throw here would change the exit code.
  }
}

function linesOf(parts: ReportParts, ranOutOfWork: boolean): string[] {
  const { lifecycle, lanes, held, dispatcher, advice } = parts;
  const delayed = new Map<unknown, number>();
  for (const { lane } of dispatcher.delayed.list()) delayed.set(lane, (delayed.get(lane) ?? 0) + 1);
  // The transport keeps the pulses of a durable flow.
  const inMemory = lanes.all.filter(({ plan }) => !plan.durable);
  const flows = inMemory.flatMap((lane) => lineOf(lane, delayed.get(lane) ?? 0, ranOutOfWork));
  const lines = flows.slice(0, MAX_FLOWS);
  if (flows.length > MAX_FLOWS) lines.push(`and ${flows.length - MAX_FLOWS} more flows`);

  const start = lifecycle.state === 'new' ? 'was never started' : 'had not finished starting';
  const early = held.count('start');
  if (early > 0) lines.push(`${early} held, since the bus ${start}. ${advice.start}.`);
  const storing = held.count('transport');
  if (storing > 0) lines.push(`${storing} on their way to the transport, which may not have them`);
  const uncommitted = held.count('commit') + held.count('scope');
  if (uncommitted > 0) lines.push(`${uncommitted} held until a transaction ends`);
  return lines;
}

function lineOf(lane: Lane, delayed: number, ranOutOfWork: boolean): string[] {
  const { queued, running, paused, plan } = lane;
  const counts = Object.entries({ queued, running, delayed }).filter(([, count]) => count > 0);
  if (counts.length === 0) return [];
  let cause = '';
  if (paused) cause = ' The flow is paused: resume it, or stop the bus.';
  else if (ranOutOfWork && running > 0)
    cause = ' Its handler waits for something that never settles: give it a timeoutMs.';
  const list = counts.map(([state, count]) => `${count} ${state}`).join(', ');
  return [`flow ${JSON.stringify(plan.name)}: ${list}.${cause}`];
}
