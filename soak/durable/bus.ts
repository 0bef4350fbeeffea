import { appendFileSync } from 'node:fs';
import { Container } from 'inversify';
import { pino } from 'pino';
import {
  addPulseBus,
  addSaga,
  Conduit,
  flow,
  Flow,
  Nexus,
  Pulse,
  type FlowContext,
} from 'pulsebus';
import { bullmqTransport } from 'pulsebus/bullmq';
import { postgresTransport } from 'pulsebus/postgres';
import { sqliteTransport } from 'pulsebus/sqlite';
import { Checkout, checkoutFlows } from './checkout';
import { LEASE_MS, ON_PURPOSE, RETRY, SEND_TIMEOUT_MS, writeEffect, type Site } from './site';

export class Entry extends Pulse {
  static override readonly type = 'entry';

  constructor(
    readonly serial: number,
    readonly account: number,
    /** How many of its attempts throw. */
    readonly failures: number,
  ) {
    super();
  }
}

@flow({
  durable: true,
  name: 'post',
  concurrency: 8,
  retry: RETRY,
  key: 'account',
  transactional: true,
})
class Posting extends Flow.of(Entry) {
  async handle({ serial, failures }: Entry, { attempt, transaction }: FlowContext) {
    await writeEffect(transaction, { kind: 'post', serial, part: 0 });
    if (attempt <= failures) throw new Error(ON_PURPOSE);
  }
}

function transportOf({ transport, address }: Site, consume: boolean) {
  const options = {
    consume,
    sendTimeoutMs: consume ? undefined : SEND_TIMEOUT_MS,
    redeliverAfterMs: LEASE_MS,
    maxDeadLetters: Infinity,
  };
  if (transport === 'sqlite') return sqliteTransport({ file: address, ...options });
  const make = transport === 'redis' ? bullmqTransport : postgresTransport;
  return make({ connection: address, ...options });
}

export function makeBus(site: Site, consume: boolean) {
  @flow({ durable: true, name: 'record', concurrency: 32, retry: RETRY })
  class Recording extends Flow.of(Entry) {
    handle({ serial, failures }: Entry, { attempt }: FlowContext) {
      if (attempt <= failures) throw new Error(ON_PURPOSE);
      appendFileSync(site.file, Buffer.from(Uint32Array.of(serial).buffer));
    }
  }

  const hasTransactions = site.transport !== 'redis';
  const container = new Container();
  addPulseBus(container, {
    flows: hasTransactions ? [Recording, Posting, ...checkoutFlows] : [Recording],
    transport: transportOf(site, consume),
    logger: pino({ level: process.env.SOAK_LOG ?? 'silent' }),
    deadLetterCapacity: Infinity,
  });
  if (hasTransactions) addSaga(container, Checkout);
  return { conduit: container.get(Conduit), nexus: container.get(Nexus) };
}
