// Records what a release leaves on a server, and checks that today's package reads it whole.
import { isDeepStrictEqual } from 'node:util';
import { openPostgres } from './postgres-dump.mjs';
import { openRedis } from './redis-keys.mjs';
import { runProgram } from './stored-app.mjs';

const servers = { redis: openRedis, postgres: openPostgres };

/** Gives what the package in `app` stored on `server`, and what a reader is `expected` to see. */
export function recordStored(app, server) {
  return withServer(app, server, async ({ url, save }) => ({
    expected: await runProgram(app, 'write.mjs', url),
    ...(await save()),
  }));
}

/**
 * Restores `record` with its times moved, so that its last delays end `leadMs` from now, whatever
 * today's date is. Those pulses must outlast the upgrade, and then run on time.
 */
export async function checkStored(app, server, record, { timeoutMs = 30_000, leadMs = 4000 } = {}) {
  const { expected } = record;
  const { seen, dueAt } = await withServer(app, server, async ({ url, restore }) => {
    // Release 0.1.0 has no `dueAt`: it was recorded with the clock set back, so all of it is due.
    const near = expected.dueAt;
    const shiftMs = Math.ceil((Date.now() + leadMs - near) / 1000) * 1000;
    await restore(record, near && { near, shiftMs });
    const { handled, toSend } = expected;
    const plan = { count: handled.length, toSend, timeoutMs: timeoutMs + leadMs };
    const seen = await runProgram(app, 'read.mjs', url, JSON.stringify(plan));
    return { seen, dueAt: near && near + shiftMs };
  });
  // On a slow machine the delays may end before the reader has started, which would prove nothing.
  if (dueAt && seen.startedAt > dueAt - 500)
    return checkStored(app, server, record, { timeoutMs, leadMs: leadMs * 2 });

  const problems = [
    ...differences('pulse', [...expected.handled, ...seen.sent], seen.handled),
    ...differences('dead letter', expected.deadLetters, seen.deadLetters),
    ...outOfOrder(expected, seen.handled),
    ...seen.handled
      .filter(({ pulseId }) => expected.notYetDue?.includes(pulseId) && seen.ranAt[pulseId] < dueAt)
      .map(({ flow, label }) => `The pulse "${label}" of flow ${flow} ran before it was due.`),
    ...seen.failures,
  ];
  const checked = `${expected.handled.length} pulses and ${expected.deadLetters.length} dead letters`;
  return { checked, problems };
}

function outOfOrder({ handled, order, keyOrders = [] }, seen) {
  const compare = (subject, wanted, isAmong) => {
    const labels = String(seen.filter(isAmong).map(({ label }) => label));
    return labels === wanted ? [] : [`${subject} ran as [${labels}], not as [${wanted}].`];
  };
  // The writer sends to the flow of the waiting pulses first.
  return [
    ...compare('The waiting pulses', String(order), ({ flow }) => flow === handled[0].flow),
    ...keyOrders.flatMap((wanted) =>
      compare("One key's pulses", wanted, ({ label }) => wanted.split(',').includes(label)),
    ),
  ];
}

function differences(kind, expected, seen) {
  const unmatched = [...seen];
  const problems = expected.flatMap((wanted) => {
    const subject = `The ${kind} "${wanted.label}" of flow ${wanted.flow}`;
    const index = unmatched.findIndex(
      ({ flow, pulseId }) => flow === wanted.flow && pulseId === wanted.pulseId,
    );
    if (index < 0) return `${subject} is lost.`;
    const [found] = unmatched.splice(index, 1);
    return Object.keys({ ...wanted, ...found })
      .filter((key) => !isDeepStrictEqual(found[key], wanted[key]))
      .map((key) => `${subject} has ${key} ${show(found[key])}, not ${show(wanted[key])}.`);
  });
  return [...problems, ...unmatched.map((extra) => `A ${kind} was not expected: ${show(extra)}`)];
}

const show = (value) => JSON.stringify(value);

async function withServer(app, name, work) {
  const server = await servers[name](app);
  try {
    return await work(server);
  } finally {
    await server.close();
  }
}
