import { appendFileSync } from 'node:fs';
import { Container } from 'inversify';
import type { PoolClient } from 'pg';
import { pino } from 'pino';
import { addPulseBus, Conduit, flow, Flow, Nexus, Pulse, type FlowContext } from 'pulsebus';
import { bullmqTransport } from 'pulsebus/bullmq';
import { postgresTransport } from 'pulsebus/postgres';

export const SEND_TIMEOUT_MS = 1000;
export const ON_PURPOSE = 'Thrown on purpose';

/** What the sender and the consumers share. */
export interface Site {
  transport: 'redis' | 'postgres';
  url: string;
  /** Gets the 32-bit serial of each entry that `record` handles. A file outlasts a SIGKILL. */
  file: string;
}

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

const retry = { attempts: 3, delayMs: 10 };
export const ATTEMPTS = retry.attempts;

export function makeBus({ transport, url, file }: Site, consume: boolean) {
  @flow({ durable: true, name: 'record', concurrency: 32, retry })
  class Recording extends Flow.of(Entry) {
    handle({ serial, failures }: Entry, { attempt }: FlowContext) {
      if (attempt <= failures) throw new Error(ON_PURPOSE);
      appendFileSync(file, Buffer.from(Uint32Array.of(serial).buffer));
    }
  }

  @flow({ durable: true, name: 'post', concurrency: 8, retry, key: 'account', transactional: true })
  class Posting extends Flow.of(Entry) {
    async handle({ serial, failures }: Entry, { attempt, transaction }: FlowContext) {
      await (transaction as PoolClient).query('INSERT INTO journal (serial) VALUES ($1)', [serial]);
      if (attempt <= failures) throw new Error(ON_PURPOSE);
    }
  }

  const options = {
    connection: url,
    consume,
    sendTimeoutMs: consume ? 30_000 : SEND_TIMEOUT_MS,
    redeliverAfterMs: 2000,
    maxDeadLetters: Infinity,
  };
  const container = new Container();
  addPulseBus(container, {
    flows: transport === 'redis' ? [Recording] : [Recording, Posting],
    transport: transport === 'redis' ? bullmqTransport(options) : postgresTransport(options),
    logger: pino({ enabled: false }),
    deadLetterCapacity: Infinity,
  });
  return { conduit: container.get(Conduit), nexus: container.get(Nexus) };
}
