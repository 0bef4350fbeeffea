import type { OutgoingMessage } from '../../../bus/contracts/transport';
import { Deque } from '../../../core/collections/deque';
import { nameOf, typeOf } from '../../../pulse/pulse';
import type { SessionParts } from './parts';
import { sendRowOf, windowOf, type FlowCounts } from './send-row';

const MAX_GROUP_PULSES = 1000;
const MAX_GROUP_LENGTH = 4 * 2 ** 20;

interface Send {
  readonly row: string;
  readonly type: string;
  readonly deadline: number;
  readonly resolve: (flows: number) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Stores the pulses that are in no transaction. Those sent meanwhile share the next statement, and
 * one statement runs at a time, so they keep the order of the calls.
 */
export class Sender {
  readonly #waiting = new Deque<Send>();
  #isStoring = false;

  constructor(private readonly parts: Pick<SessionParts, 'database' | 'settings' | 'pulses'>) {}

  send(outgoing: OutgoingMessage): Promise<number> {
    return new Promise((resolve, reject) => {
      const row = sendRowOf(outgoing, this.parts);
      const type = nameOf(typeOf(outgoing.message.pulse));
      const deadline = performance.now() + this.parts.settings.sendTimeoutMs;
      this.#waiting.push({ row, type, deadline, resolve, reject });
      if (this.#isStoring) return;
      this.#isStoring = true;
      process.nextTick(() => void this.#storeAll());
    });
  }

  async #storeAll(): Promise<void> {
    while (this.#waiting.size > 0) {
      await this.#store(this.#takeGroup());
      // The senders that were just answered may send again, and should share a statement.
      await new Promise((resolve) => process.nextTick(resolve));
    }
    this.#isStoring = false;
  }

  /** A group shares the deadline of its first send, so it takes none with much longer to go. */
  #takeGroup(): Send[] {
    const group = [this.#waiting.shift()!];
    const latest = group[0]!.deadline + this.parts.settings.sendTimeoutMs / 10;
    for (let length = 0; group.length < MAX_GROUP_PULSES && length < MAX_GROUP_LENGTH;) {
      const next = this.#waiting.peek();
      if (!next || next.deadline > latest) break;
      length += next.row.length;
      group.push(this.#waiting.shift()!);
    }
    return group;
  }

  async #store(group: readonly Send[]): Promise<void> {
    const { database } = this.parts;
    const { type, deadline } = group[0]!;
    const text = `SELECT ${database.schema}.pulsebus_send($1::jsonb, $2) AS flows`;
    const values = [`[${group.map(({ row }) => row).join()}]`, windowOf(this.parts)];
    try {
      const [stored] = await database.request(
        group.every((send) => send.type === type) ? `store ${type}` : 'store the pulse',
        (query) => query<{ flows: FlowCounts }>(text, values),
        deadline - performance.now(),
      );
      group.forEach(({ resolve }, index) => resolve(stored!.flows?.[index + 1] ?? 0));
    } catch (error) {
      for (const { reject } of group) reject(error);
    }
  }
}
