import type { Rider } from '../../../bus/contracts/transport';
import type { BusView } from '../../../bus/view';
import { noop } from '../../../core/promises';
import type { Ask } from '../../../durable/engine/requests';
import type { Session } from '../../../durable/engine/session';
import type { Entry } from '../entry';
import type { Sink } from '../sink';
import { Linker } from './linker';

/** A session gives its guests under a second to close. What is left is linked by the next process. */
const LAST_LINKING_MS = 300;

/** Stores the lines that went with no send, and links the lines of all processes. */
export class StoredSink implements Sink {
  readonly label: string;
  readonly #linker: Linker;
  /** Gives up at once in an outage, since the lines are safe where they are. */
  readonly #askOnce: Ask;

  constructor(
    private readonly session: Session,
    private readonly bus: Pick<BusView, 'activity' | 'settings'>,
    name: string,
    key: string | Uint8Array | undefined,
  ) {
    const { requests, settings } = session.parts;
    this.label = JSON.stringify(name);
    this.#linker = new Linker(session.parts, name, key);
    this.#askOnce = (work) => requests.run(work, settings.sendTimeoutMs, ['conflict']);
  }

  /** A sentence for `health()`, if linking has fallen far behind. The engine reports its failures. */
  get lag(): string | undefined {
    const { stuckAfterMs } = this.bus.settings;
    if (this.#linker.lagMs <= stuckAfterMs) return undefined;
    return `The audit trail ${this.label} has lines that have waited over ${stuckAfterMs} ms to be linked.`;
  }

  open(): Promise<void> {
    return this.#linker.start();
  }

  async write(entries: readonly Entry[]): Promise<number> {
    await this.session.outbox.sendAlone(entries.map(({ rider }) => rider as Rider));
    return entries.length;
  }

  idle(): Promise<void> {
    const { requests } = this.session.parts;
    return this.#linker.catchUp((work) => requests.request('link the audit trail', work));
  }

  /** Has `stop` wait, within its deadline, for the lines that wait now. */
  drain(): void {
    const { activity } = this.bus;
    activity.begin();
    void this.#linker
      .catchUp(this.#askOnce)
      .catch(noop)
      .then(() => activity.end());
  }

  close(): Promise<void> {
    this.#linker.stop();
    return this.#linker.catchUp(this.#askOnce, LAST_LINKING_MS).catch(noop);
  }
}
