import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'pg';
import type { PulseBusError } from 'pulsebus';
import { checkAccounts, checkKeyOrder, type Sent } from './accounts';
import { ATTEMPTS, Entry, makeBus, SEND_TIMEOUT_MS, type Site } from './durable-flows';
import { printCounts, showProgress } from './print';
import { startConsumer, startServer } from './processes';
import type { Random } from './random';
import { Counts } from './round';

/** Each sender has a key of its own, and awaits each send, so the key's order is known. */
const SENDERS = 64;
const CONSUMERS = 2;
const PULSES_PER_FAULT = 5000;
const MIN_FAULTS = 6;
/** Senders stay this close to the consumers, so that the faults strike both at work. */
const MAX_LEAD = 1000;
const MAX_STALL_MS = 60_000;
const MUST_HAPPEN = ['consumers killed', 'server crashes', 'refusals, each sent again', 'delayed'];

/** Loads a real server while it and the consumers are killed, and then proves the accounts. */
export async function soakTransport(
  transport: Site['transport'],
  random: Random,
  pulses: number,
): Promise<void> {
  console.log(`On ${transport}, with ${SENDERS} senders and ${CONSUMERS} consuming processes`);
  const folder = mkdtempSync(join(tmpdir(), 'pulsebus-soak-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  const server = await startServer(transport, folder);
  const site = { transport, url: server.url, file: join(folder, 'handled') };
  writeFileSync(site.file, '');
  if (transport === 'postgres')
    await query(site, 'CREATE TABLE journal (place bigserial, serial int)');

  const { conduit, nexus } = makeBus(site, false);
  const [totals, sent] = [new Counts(), [] as Sent[]];
  const accepted = () => totals.get('accepted') ?? 0;
  const recorded = () => statSync(site.file).size / Uint32Array.BYTES_PER_ELEMENT;
  const unposted = () => nexus.stats().flows.post?.queued ?? 0;
  const watchdog = failOnStall(() => [accepted(), recorded(), unposted()].join());
  await untilAnswered(() => nexus.start());
  const consumers = await Promise.all(Array.from({ length: CONSUMERS }, () => startConsumer(site)));
  const faults = Math.max(MIN_FAULTS, Math.floor(pulses / PULSES_PER_FAULT));
  const markOf = (fault: number) => Math.ceil((pulses * fault) / (faults + 1));
  let [allowed, doomed] = [0, 0];

  async function send(account: number): Promise<void> {
    while (sent.length < pulses) {
      const lead = Math.max(sent.length - doomed - recorded(), unposted());
      if (sent.length >= allowed || lead > MAX_LEAD) {
        await sleep(20);
        continue;
      }
      const failures = random.oneIn(100) ? ATTEMPTS : random.oneIn(20) ? 1 + random.below(2) : 0;
      const delayMs = random.oneIn(20) ? 1 + random.below(500) : 0;
      const entry = new Entry(sent.length, account, failures);
      sent.push({ entry, delayMs });
      if (failures === ATTEMPTS) doomed++;
      else if (failures > 0) totals.add('retried until they passed');
      if (delayMs > 0) totals.add('delayed');
      await untilAnswered(
        () => conduit.send(entry, { delayMs }),
        () => totals.add('refusals, each sent again'),
      );
      totals.add('accepted');
    }
  }

  async function strike(): Promise<void> {
    for (let fault = 1; fault <= faults; fault++) {
      // The senders cannot finish before the last fault has begun.
      allowed = markOf(fault + 1) - 1;
      while (sent.length < markOf(fault)) await sleep(2);
      if (fault % 3 === 0) {
        await server.kill();
        // Every other outage outlasts the senders' patience.
        await sleep(fault % 2 === 1 ? SEND_TIMEOUT_MS * 2 : random.below(300));
        await server.restart();
        totals.add('server crashes');
      } else {
        const victim = random.below(CONSUMERS);
        await consumers[victim]!();
        consumers[victim] = await startConsumer(site);
        totals.add('consumers killed');
      }
    }
    allowed = pulses;
  }

  const endProgress = showProgress(accepted);
  await Promise.all([strike(), ...Array.from({ length: SENDERS }, (_, account) => send(account))]);
  await untilAnswered(() => nexus.idle());
  endProgress();
  for (const kill of consumers) await kill();

  const letters = await untilAnswered(() => nexus.deadLetters.list());
  const account = (flow: string, handled: number[]) => {
    const counts = checkAccounts(flow, sent, handled, letters);
    for (const [name, count] of Object.entries(counts)) totals.add(`${flow}, ${name}`, count);
    return counts;
  };
  account('record', [...new Uint32Array(Uint8Array.from(readFileSync(site.file)).buffer)]);
  if (transport === 'postgres') {
    const journal = await query(site, 'SELECT serial FROM journal ORDER BY place');
    assert.equal(account('post', journal).repeats, 0, 'A transaction took effect twice.');
    checkKeyOrder(sent, journal);
  }
  await nexus.stop();
  await server.stop();
  clearInterval(watchdog);

  printCounts(totals);
  assert.deepEqual(
    MUST_HAPPEN.filter((kind) => !totals.has(kind)),
    [],
    'These never happened.',
  );
  console.log('For every flow, accepted = handled + stored dead letters, pulse by pulse.');
  if (transport === 'postgres')
    console.log('The transactional flow, post, took effect exactly once and in key order.');
}

/** Makes the same request again for as long as the transport refuses it. */
async function untilAnswered<T>(request: () => Promise<T>, onRefusal?: () => void): Promise<T> {
  for (;;) {
    try {
      return await request();
    } catch (error) {
      if ((error as PulseBusError).code !== 'TRANSPORT_FAILED') throw error;
      onRefusal?.();
      await sleep(50);
    }
  }
}

function failOnStall(progress: () => string): NodeJS.Timeout {
  let last: string | undefined;
  return setInterval(() => {
    const now = progress();
    assert.notEqual(
      now,
      last,
      `The soak hung at these counts of accepted, recorded and queued: ${now}`,
    );
    last = now;
  }, MAX_STALL_MS);
}

/** Gives the `serial` of each row. Each call connects anew, since the server crashes in between. */
async function query({ url }: Site, sql: string): Promise<number[]> {
  const client = new Client(url);
  await client.connect();
  const { rows } = await client.query<{ serial: number }>(sql).finally(() => client.end());
  return rows.map(({ serial }) => serial);
}
