import type { BusView } from '../../bus/view';
import { invalidOption } from '../../core/options';
import { noop } from '../../core/promises';
import { setImmediate } from '../../core/real-timers';
import { Draft, type DraftedSend } from '../../durable/engine/draft';
import type { Session } from '../../durable/engine/session';
import { keyText, type NewPulse, type ReceiptRequest } from '../../durable/store/rows';
import type { FlowContext, SendOptions } from '../../pulse/flow-context';
import { isOrExtends, nameOf, typeOf, type Pulse } from '../../pulse/pulse';
import type { Instance } from './instance';
import { ownerText } from './record';

/** The sends of one attempt at a step. The bus holds them as it does those of any transaction. */
export class StepSends {
  readonly draft = new Draft();
  #calls: Promise<void>[] = [];
  /** The commands and undos among them. */
  readonly #tracked: { pulse: Pulse; receipt: ReceiptRequest }[] = [];
  readonly #dropped = new Set<DraftedSend>();

  constructor(
    private readonly view: BusView,
    private readonly engine: Session,
  ) {}

  send(context: FlowContext, pulse: Pulse, options?: SendOptions): void {
    const call = context.send(pulse, options);
    // The step fails with this error, unless it has failed with another by then.
    call.catch(noop);
    this.#calls.push(call);
  }

  command(
    context: FlowContext,
    pulse: Pulse,
    options: SendOptions,
    instance: Instance,
    method: string,
  ): void {
    const flow = this.flowOf('saga.send with "onFailure"', pulse);
    instance.noteCommand(flow, method);
    this.#track(pulse, instance, method);
    this.send(context, pulse, options);
  }

  /** Gives the flow that it goes to. */
  undo(context: FlowContext, pulse: Pulse, options: SendOptions, instance: Instance): string {
    const flow = this.flowOf('saga.undoWith', pulse);
    this.#track(pulse, instance);
    this.send(context, pulse, options);
    return flow;
  }

  /** The stored name of the one durable flow that takes the pulse. Throws for none or several. */
  flowOf(owner: string, pulse: Pulse): string {
    const type = typeOf(pulse);
    const queues = [...this.engine.queues.values()].filter(({ flow }) => flow.handles(pulse));
    const isPublished = this.view.settings.publishes.some((base) => isOrExtends(type, base));
    if (queues.length === 1 && !isPublished) return queues[0]!.name;
    const names =
      queues.map(({ flow }) => flow.name).join(' and ') || 'no durable flow of this bus';
    throw invalidOption(
      owner,
      `the pulse must go to exactly one durable flow, whose outcome the saga follows, but ${nameOf(type)} ${isPublished ? 'is published' : `goes to ${names}`}.`,
    );
  }

  /** Rejects if one of those made through this object was refused. */
  async accepted(): Promise<void> {
    await Promise.all(this.#calls.splice(0));
  }

  /** Drops those from this place in the draft on. */
  dropFrom(index: number): void {
    this.#calls = [];
    for (const send of this.draft.sends.slice(index)) this.#dropped.add(send);
  }

  dropCommands(): void {
    for (const send of this.draft.sends)
      if (send.effects.pulses?.some((row) => this.#receiptOf(row))) this.#dropped.add(send);
  }

  /** What is to be stored. */
  get rows(): NewPulse[] {
    return this.draft.sends
      .flatMap((send) => (this.#dropped.has(send) ? [] : (send.effects.pulses ?? [])))
      .map((row) => {
        const receipt = this.#receiptOf(row);
        if (!receipt) return row;
        // An undo that was taken for a duplicate would send no receipt, and the saga would wait for ever.
        return { ...row, receipt, duplicateId: receipt.ofSuccess ? undefined : row.duplicateId };
      });
  }

  /** Has the bus release them to their flows in memory, or forget them. */
  end(isWritten: boolean): void {
    const sends = this.draft.sends.splice(0);
    if (sends.length === 0) return;
    const { activity } = this.view;
    activity.begin();
    setImmediate(() => {
      for (const send of sends) send.onEnd(isWritten && !this.#dropped.has(send));
      activity.end();
    });
  }

  #track(pulse: Pulse, { subject, stored }: Instance, method?: string): void {
    const { key, definition } = subject;
    const queue = { flow: definition.name, key: keyText(key) };
    const receipt: ReceiptRequest =
      method === undefined
        ? { ...queue, owner: ownerText(key, stored.id), ofSuccess: true, whenDead: 'kept' }
        : {
            ...queue,
            owner: ownerText(key, stored.id, method),
            ofSuccess: false,
            whenDead: 'guarded',
          };
    this.#tracked.push({ pulse, receipt });
  }

  #receiptOf({ pulseId, type }: NewPulse): ReceiptRequest | undefined {
    return this.#tracked.findLast(
      ({ pulse }) => pulse.pulseId === pulseId && nameOf(typeOf(pulse)) === type,
    )?.receipt;
  }
}
