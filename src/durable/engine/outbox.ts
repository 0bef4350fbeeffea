import { randomUUID } from 'node:crypto';
import type { OutgoingMessage, Rider } from '../../bus/contracts/transport';
import { storedNamesOf, versionOf } from '../../pulse/definition';
import { hasGivenId } from '../../pulse/given-id';
import { logFieldsOf, nameOf, typeOf, type Pulse } from '../../pulse/pulse';
import { keyText, type Added, type NewPulse } from '../store/rows';
import { Draft } from './draft';
import type { FlowQueue } from './flow-queue';
import type { EngineParts } from './parts';
import type { QueueWatch } from './queue-watch';
import { SendQueue } from './send-queue';

const NO_FLOWS: Added = { flows: 0, duplicates: 0 };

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
      const stored = (first: Added): void => {
        const added = hasFlows(outgoing) ? first : NO_FLOWS;
        this.noteStored(outgoing, added);
        resolve(added.flows);
      };
      this.#sends.add(this.newPulsesOf(outgoing), stored, reject);
    });
  }

  /** Stores riders that have no send to go with, or whose send has failed. */
  sendAlone(riders: readonly Rider[]): Promise<unknown> {
    const send = async (rider: Rider): Promise<void> => {
      if (rider.text === undefined) return;
      await new Promise((resolve, reject) => this.#sends.add([rowOf(rider)], resolve, reject));
      rider.text = undefined;
    };
    return Promise.all(riders.map(send));
  }

  async sendInTransaction(
    outgoing: OutgoingMessage,
    transaction: unknown,
    onEnd: (committed: boolean) => void,
  ): Promise<number> {
    const { requests, store } = this.parts;
    const pulses = this.newPulsesOf(outgoing);
    let added: Added | undefined = undefined;
    const ended = (committed: boolean): void => {
      if (committed) this.noteStored(outgoing, added);
      onEnd(committed);
    };
    const what = `store ${nameOf(typeOf(outgoing.message.pulse))} in its transaction`;
    const written =
      transaction instanceof Draft
        ? transaction.write({ pulses }, ended)
        : await requests.requestOnce(what, () =>
            store.transactions!.write({ pulses }, transaction, ended),
          );
    added = hasFlows(outgoing) ? written.added[0]! : NO_FLOWS;
    return added.flows;
  }

  /** All that one write must hold for a send: its pulse, and then its riders. Throws if the pulse cannot be stored. */
  newPulsesOf(outgoing: OutgoingMessage): NewPulse[] {
    // A pulse for flows in memory alone is not stored, so it need not be storable.
    const pulses = hasFlows(outgoing) ? [this.#newPulseOf(outgoing)] : [];
    // The riders of a duplicate are duplicates too.
    const duplicateId = pulses[0]?.duplicateId;
    for (const rider of outgoing.message.riders ?? [])
      if (rider.text !== undefined) pulses.push(rowOf(rider, duplicateId));
    return pulses;
  }

  #newPulseOf({ message, targets, isPublished, delayMs }: OutgoingMessage): NewPulse {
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
  noteStored(
    { message, targets, delayMs }: OutgoingMessage,
    { flows, duplicates } = NO_FLOWS,
  ): void {
    for (const rider of message.riders ?? []) rider.text = undefined;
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

function hasFlows({ isPublished, targets }: OutgoingMessage): boolean {
  return isPublished || targets.length > 0;
}

function rowOf(rider: Rider, duplicateId?: string): NewPulse {
  return {
    text: rider.text!,
    type: rider.queue,
    version: 1,
    pulseId: '',
    duplicateId: (rider.duplicateId ??= duplicateId ?? randomUUID()),
    correlationId: '',
    priority: 0,
    delayMs: 0,
    targets: [{ flow: rider.queue }],
  };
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
