import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Nexus } from 'pulsebus';
import { printCounts, showProgress } from '../print';
import type { Random } from '../random';
import { Counts } from '../round';
import { checkAccounts, checkKeyOrder, checkOrders } from './accounts';
import { makeBus } from './bus';
import { CONSUMERS, startConsumers } from './processes';
import { SENDERS, Senders } from './senders';
import type { Effect, Site } from './site';
import { stores, type Fault } from './stores';
import { awaitRecovery, unlessStalled, untilAnswered } from './waiting';

const MAX_PULSES_PER_FAULT = 1000;
const MIN_FAULTS = 6;
/** The load must reach each of these, or the accounts say little. */
const MUST_HAPPEN = ['delayed', 'record, handled', 'record, cancelled'];
const MUST_HAPPEN_WITH_SAGAS = ['orders, shipped', 'orders, refunded'];

/** Loads a real store while faults strike it and its consumers, and then proves the accounts. */
export async function soakTransport(
  transport: Site['transport'],
  random: Random,
  pulses: number,
): Promise<void> {
  console.log(`On ${transport}, with ${SENDERS} senders and ${CONSUMERS} consuming processes`);
  const folder = mkdtempSync(join(tmpdir(), 'pulsebus-soak-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  const store = await stores[transport](folder, random);
  const site = { transport, address: store.address, file: join(folder, 'handled') };
  writeFileSync(site.file, '');

  const bus = makeBus(site, false);
  const { nexus } = bus;
  const totals = new Counts();
  const senders = new Senders(
    bus,
    store.readJournal ? ['record', 'post'] : ['record'],
    random,
    totals,
  );
  await unlessStalled(
    untilAnswered(() => nexus.start()),
    () => 'at the start.',
  );
  const consumers = await unlessStalled(
    startConsumers(site, random),
    () => 'as the consumers started.',
  );

  const faults = [...consumers.faults, ...store.faults];
  const rounds = Math.max(MIN_FAULTS, faults.length, Math.ceil(pulses / MAX_PULSES_PER_FAULT));
  const slowest = new Counts();
  const endProgress = showProgress(() => totals.get('accepted') ?? 0);
  for (let round = 0; round < rounds; round++) {
    const fault = faults[round % faults.length]!;
    const upTo = Math.ceil((pulses * (round + 1)) / rounds);
    await unlessStalled(
      sendThrough(fault, senders, upTo),
      () => `in the sends during "${fault.name}".`,
    );
    const struckAt = performance.now();
    await awaitRecovery(nexus, fault.name);
    const tookMs = Math.round(performance.now() - struckAt);
    slowest.set(fault.name, Math.max(tookMs, slowest.get(fault.name) ?? 0));
    fault.mend?.();
    totals.add(fault.name);
  }
  await unlessStalled(
    untilAnswered(() => nexus.idle()),
    () => 'at the end: the bus is never idle.',
  );
  endProgress();
  await consumers.stop();

  const journal = await store.readJournal?.();
  await proveAccounts(nexus, senders, site, journal, totals);
  await nexus.stop();
  await store.stop();

  printCounts(totals);
  console.log('The slowest recovery from each fault, in milliseconds:');
  printCounts(slowest);
  const missing = [...MUST_HAPPEN, ...(journal ? MUST_HAPPEN_WITH_SAGAS : [])].filter(
    (kind) => !totals.has(kind),
  );
  assert.deepEqual(missing, [], 'These never happened.');
  console.log(
    'For every flow, accepted = handled + stored dead letters + cancelled, pulse by pulse.',
  );
  if (!journal) return;
  console.log('The transactional flow, post, took effect exactly once and in key order.');
  console.log('Every order was paid and shipped, or refunded for each charge, exactly once.');
}

async function sendThrough(fault: Fault, senders: Senders, upTo: number): Promise<void> {
  await fault.prepare?.();
  let struck: Promise<void> | undefined;
  await senders.sendUpTo(upTo, () => {
    senders.mayLoseAnswers = fault.losesAnswers ?? false;
    struck = fault.strike();
  });
  senders.mayLoseAnswers = false;
  await struck;
}

async function proveAccounts(
  nexus: Nexus,
  { entries, orders }: Senders,
  { file }: Site,
  journal: Effect[] | undefined,
  totals: Counts,
): Promise<void> {
  const note = (subject: string, counts: Counts) =>
    counts.forEach((count, name) => totals.add(`${subject}, ${String(name)}`, count));
  const { items } = await untilAnswered(() => nexus.pending.find({}, { limit: 3 }));
  assert.deepEqual(items, [], 'These pulses never ended.');
  const letters = await untilAnswered(() => nexus.deadLetters.list());
  const recorded = [...new Uint32Array(Uint8Array.from(readFileSync(file)).buffer)];
  note('record', checkAccounts('record', entries, recorded, letters));
  if (!journal) return;

  const posted = journal.filter(({ kind }) => kind === 'post').map(({ serial }) => serial);
  note('post', checkAccounts('post', entries, posted, letters));
  assert.equal(totals.get('post, repeats'), 0, 'A transaction took effect twice.');
  checkKeyOrder(entries, posted);
  note('orders', checkOrders(orders, journal));
  const ended = await untilAnswered(() => nexus.sagas.count({ name: 'checkout', status: 'ended' }));
  assert.equal(ended, orders.length, 'Some sagas never ended.');
}
