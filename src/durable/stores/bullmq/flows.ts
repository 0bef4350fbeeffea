import type { Directory, Registration, StoredFlow, Subscription } from '../../store/directory';
import type { StoreHost } from '../../store/store';
import type { Link } from './link';
import {
  endSubscriptions,
  forgetFlow,
  leaveFlows,
  listFlows,
  noteFlow,
  registerFlows,
  renameFlow,
  type ListedFlow,
} from './lua/flows';
import { flowNameOf, jsonForLua, queueNameOf } from './names';
import { withQueue } from './queues';

/** The flows of every service that shares the prefix. */
export class Flows {
  /** Why Redis refused new pulses at the last listing, if it did: it may be full. */
  refusal = '';
  /** This bus, and the queues that it consumes. Earlier releases look for it in `@consumers`. */
  readonly #presence: [bus: string, queues: string];

  constructor(
    private readonly link: Link,
    { id, consumed }: StoreHost,
  ) {
    this.#presence = [id, consumed.map(({ name }) => queueNameOf(name)).join(' ')];
  }

  async list(): Promise<Directory> {
    const pattern = this.link.root.replace(/[*?[\]\\]/g, '\\$&');
    const [now, refusal, flows] = await this.link.run(listFlows, [...this.#presence, pattern]);
    this.refusal = refusal;
    return { now, flows: flows.map(flowOf) };
  }

  async register(flows: readonly Registration[]): Promise<void> {
    const registrations = flows.map(({ flow, subscribesTo, handles, keyField }) => ({
      queue: queueNameOf(flow),
      subscribesTo,
      handles,
      keyField: JSON.stringify(keyField) ?? '',
    }));
    await this.link.run(registerFlows, [...this.#presence, jsonForLua(registrations)]);
  }

  async unsubscribe(flow: string, subscriptions: readonly Subscription[]): Promise<void> {
    const revisions = subscriptions.flatMap(({ type, revision }) => [type, revision]);
    await this.link.run(endSubscriptions, [queueNameOf(flow), ...revisions]);
  }

  /** It is BullMQ's own pause, so earlier releases and BullMQ's tools honour it too. */
  async setPaused(flow: string, isPaused: boolean): Promise<void> {
    const name = queueNameOf(flow);
    await this.link.run(noteFlow, [name]);
    await withQueue(this.link, name, async (queue) => {
      // BullMQ 5 moves one list onto another as it pauses or resumes, so it must not do either twice.
      if ((await queue.isPaused()) !== isPaused) await (isPaused ? queue.pause() : queue.resume());
    });
  }

  async rename(from: string, to: string): Promise<boolean> {
    return (await this.link.run(renameFlow, [from, to].map(queueNameOf))) === 1;
  }

  async forget(flow: string): Promise<void> {
    await this.link.run(forgetFlow, [queueNameOf(flow)]);
  }

  /** Stops counting as a consumer. */
  async leave(): Promise<void> {
    if (this.#presence[1]) await this.link.run(leaveFlows, this.#presence);
  }
}

function flowOf([queue, renamedTo, olderConsumers, subscriptions]: ListedFlow): StoredFlow {
  return {
    name: flowNameOf(queue),
    renamedTo: renamedTo === null ? undefined : flowNameOf(renamedTo),
    olderConsumers,
    subscriptions: subscriptions.map(([type, revision, keyField]) => ({
      type,
      revision: Number(revision),
      keyField: keyField ? (JSON.parse(keyField) as string) : undefined,
    })),
  };
}
