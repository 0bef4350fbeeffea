import type { Session } from '../../durable/engine/session';

const SPACE = 'schedules';

/** The stored time up to which a schedule's ticks have been sent, by any process. */
export class LastTick {
  constructor(
    private readonly engine: Session,
    private readonly schedule: string,
  ) {}

  async read(): Promise<number | undefined> {
    const { requests, store } = this.engine.parts;
    const [record] = await requests.request(`read the last tick of ${this.schedule}`, (call) =>
      store.readRecords(SPACE, [this.schedule], call),
    );
    return record && (JSON.parse(record.text) as { sentUpTo: number }).sentUpTo;
  }

  async write(sentUpTo: number): Promise<void> {
    const { requests, store } = this.engine.parts;
    const write = { space: SPACE, key: this.schedule, text: JSON.stringify({ sentUpTo }) };
    await requests.request(`note the last tick of ${this.schedule}`, (call) =>
      store.writeRecords([write], call),
    );
  }
}
