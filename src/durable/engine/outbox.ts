import type { OutgoingMessage } from '../../bus/contracts/transport';
import { storedNamesOf, versionOf } from '../../pulse/definition';
import { hasGivenId } from '../../pulse/given-id';
import { logFieldsOf, nameOf, typeOf, type Pulse } from '../../pulse/pulse';
import { keyText, type Added, type NewPulse } from '../store/rows';
import type { FlowQueue } from './flow-queue';
import type { EngineParts } from './parts';
import type { QueueWatch } from './queue-watch';
import { SendQueue } from './send-queue';

/** Takes the bus's messages to the store, by themselves or in their senders' transactions. */
export class Outbox {
  duplicates = 0;
  readonly #sends: SendQueue;

  constructor(
    private readonly parts: EngineParts,
    private readonly queues: ReadonlyMap<string, FlowQueue>,
    private readonly watch: QueueWatch,
  ) {
    this.#sends = new SendQueue(parts);
  }

  /** Gives how many flows have it. */
  send(outgoing: OutgoingMessage): Promise<number> {
    return new Promise((resolve, reject) => {
      const stored = (added: Added): void => {
        this.noteStored(outgoing, added);
        resolve(added.flows);
      };
      this.#sends.add(this.newPulseOf(outgoing), stored, reject);
    });
  }

  async sendInTransaction(
    outgoing: OutgoingMessage,
    transaction: unknown,
    onEnd: (committed: boolean) => void,
  ): Promise<number> {
    const { requests, store } = this.parts;
    // A pulse for flows in memory alone is not stored, so it need not be storable.
    const isStored = outgoing.isPublished || outgoing.targets.length > 0;
    const pulses = isStored ? [this.newPulseOf(outgoing)] : [];
    let added: Added | undefined = undefined;
    const ended = (committed: boolean): void => {
      if (committed && added) this.noteStored(outgoing, added);
      onEnd(committed);
    };
    const what = `store ${nameOf(typeOf(outgoing.message.pulse))} in its transaction`;
    const written = await requests.requestOnce(what, () =>
      store.transactions!.write({ pulses }, transaction, ended),
    );
    [added] = written.added;
    return added?.flows ?? 0;
  }

  /** Throws if the pulse cannot be stored. */
  newPulseOf({ message, targets, isPublished, delayMs }: OutgoingMessage): NewPulse {
    const { pulse, correlationId, tag, priority } = message;
    const { pulseId } = pulse;
    const type = typeOf(pulse);
    const name = nameOf(type);
    return {
      text: this.parts.format.write(message),
      type: name,
      version: versionOf(type),
      pulseId,
      duplicateId: hasGivenId(pulse) ? JSON.stringify([name, pulseId]) : pulseId,
      correlationId,
      tag,
      priority,
      delayMs: Math.ceil(delayMs),
      targets: targets.map(({ flow, key }) => ({
        flow: this.queues.get(flow)!.name,
        key: key === undefined ? undefined : keyText(key),
      })),
      publish: isPublished ? { types: storedNamesOf(type), keys: keysOf(pulse) } : undefined,
    };
  }

  /** This process need not wait for a notice of its own pulse, which a pooler may drop. */
  noteStored({ message, targets, delayMs }: OutgoingMessage, { flows, duplicates }: Added): void {
    this.duplicates += duplicates;
    if (duplicates > 0 && message.causationId === message.pulse.pulseId) {
      this.parts.routines.warn(
        { flow: targets[0]?.flow, ...logFieldsOf(message.pulse) },
        'A flow sent its own pulse again, which is a duplicate and does not run. To run it later, throw RetryLater',
      );
    }
    if (duplicates === flows) return;
    if (delayMs > 0) return this.watch.expectIn(delayMs);
    for (const { flow } of targets) {
      const queue = this.queues.get(flow)!;
      queue.queued++;
      queue.wake?.();
    }
  }
}

/** Any field may be a subscriber's key. They are read now, since the sender may change the pulse. */
function keysOf(pulse: Pulse): () => Record<string, string> {
  const fields: Record<string, unknown> = { ...pulse, pulseId: pulse.pulseId };
  return () =>
    Object.fromEntries(
      Object.entries(fields).flatMap(([name, value]) =>
        typeof value === 'string' || typeof value === 'number' ? [[name, keyText(value)]] : [],
      ),
    );
}
