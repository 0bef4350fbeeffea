import type { Attempt } from '../../bus/delivery/attempt';
import type { BusView } from '../../bus/view';
import type { OnInstance } from '../../core/crossing';
import { PulseBusError } from '../../core/errors';
import { immediate } from '../../core/options';
import type { Attempted, Consequences } from '../../durable/engine/flow-driver';
import { checkSize } from '../../durable/format/stored-pulse';
import type { Effects } from '../../durable/store/transactions';
import type { FlowContext } from '../../pulse/flow-context';
import type { Pulse } from '../../pulse/pulse';
import { StepContext } from './context';
import { Instance, type Subject } from './instance';
import { readState, writeState } from './record';
import type { Saga, SagaFailure } from './saga';
import { StepSends } from './step-sends';

/** What a step does. */
export type Task =
  | {
      readonly kind: 'method';
      readonly method: string | symbol;
      /** Its first argument, unless it takes only the context. */
      readonly pulse?: Pulse;
      readonly isNew?: boolean;
      readonly failure?: SagaFailure;
      /** Changes the working copy before the method runs. */
      readonly before?: (instance: Instance) => void;
    }
  /** Sends the next undo. */
  | { readonly kind: 'undo' };

export interface StepHost {
  readonly view: BusView;
  readonly onInstance: OnInstance;
  /** Called once the store has these. */
  written(effects: Effects): void;
}

/** By the pulse, which is revived anew for each claim. */
const steps = new WeakMap<Pulse, Step>();

/** One attempt at one pulse of a saga, from the reading of its record to the commit. */
export class Step implements Attempted {
  readonly kind = 'attempt';
  readonly sends: StepSends;
  outcome: 'handled' | 'failed' | undefined;
  #effects: Effects | undefined;

  constructor(
    private readonly host: StepHost,
    readonly subject: Subject,
    readonly task: Task,
  ) {
    this.sends = new StepSends(host.view, subject.engine);
    steps.set(subject.message.pulse, this);
  }

  static ofPulse(pulse: Pulse): Step | undefined {
    return steps.get(pulse);
  }

  /** Gives nothing for the attempt of another flow, to which a step may have passed its pulse on. */
  static of({ work, runner }: Attempt): Step | undefined {
    const step = steps.get(work.envelope.pulse);
    return step?.subject.definition.name === runner.name ? step : undefined;
  }

  /** For its span. */
  get attributes(): Record<string, string> {
    const { subject, task } = this;
    return {
      'pulsebus.saga.name': subject.definition.name,
      'pulsebus.saga.key': subject.key,
      'pulsebus.saga.step': task.kind === 'undo' ? '(undo)' : String(task.method),
    };
  }

  /** A middleware may catch its error, or call it again, so a run that fails leaves nothing behind. */
  async run(service: Saga, context: FlowContext): Promise<void> {
    const { task, sends } = this;
    const instance = new Instance(this.subject);
    const sentBefore = sends.draft.sends.length;
    const wasCompensating = instance.record.instance?.status === 'compensating';
    try {
      if (task.kind === 'undo') this.#sendUndo(instance, context);
      else await this.#call(task, instance, service, context);
      await sends.accepted();
      const effects = instance.effects();
      if (task.kind === 'method') {
        this.#checkSize(effects);
        if (wasCompensating) sends.dropFrom(sentBefore);
        else if (instance.stored.status === 'compensating') sends.dropCommands();
      }
      this.#effects = effects;
    } catch (error) {
      sends.dropFrom(sentBefore);
      throw error;
    }
  }

  handled(): Consequences {
    this.outcome = 'handled';
    const own = this.#effects ?? { pulses: nudgeOf(this.subject)?.pulses };
    const effects = { ...own, pulses: [...this.sends.rows, ...(own.pulses ?? [])] };
    const ended = (isWritten: boolean): void => {
      this.sends.end(isWritten);
      if (isWritten) this.host.written(own);
    };
    return { effects, ended };
  }

  failed(): void {
    // After `handled`, only the store knows whether the transaction committed.
    if (this.outcome) return;
    this.outcome = 'failed';
    this.sends.end(false);
  }

  async #call(
    { method, pulse, isNew = false, failure, before }: Extract<Task, { kind: 'method' }>,
    instance: Instance,
    service: Saga,
    flow: FlowContext,
  ): Promise<void> {
    const { name, shape } = this.subject.definition;
    const step: unknown = Reflect.get(service, method);
    if (typeof step !== 'function') {
      throw new PulseBusError(
        'INVALID_FLOW',
        `Saga ${name} has no method ${String(method)}, which a stored timer or command names. Bring it back, then replay this.`,
      );
    }
    if (isNew) instance.start();
    before?.(instance);
    // The first state is read back as any other, so that it shares nothing with another instance's.
    if (isNew)
      instance.stored.state = this.#write(immediate('initialState', service.initialState()));
    const state = readState(name, shape, instance.stored.state);
    const context = new StepContext(
      { service, instance, sends: this.sends, flow },
      state,
      isNew,
      failure,
    );
    try {
      await Reflect.apply(step, service, pulse ? [pulse, context] : [context]);
    } finally {
      context.close();
    }
    instance.stored.state = this.#write(context.state);
  }

  #write(state: unknown): ReturnType<typeof writeState> {
    const { name, shape } = this.subject.definition;
    return writeState(name, shape, state, this.host.onInstance);
  }

  #sendUndo(instance: Instance, context: FlowContext): void {
    const reading = this.subject.engine.parts.format.read(instance.stored.undos.pop()!);
    if (!reading.message) throw reading.error;
    const { pulse, correlationId, userHeaders: headers } = reading.message;
    const flow = this.sends.undo(context, pulse, { correlationId, headers }, instance);
    instance.enter('undoing', { flow, id: pulse.pulseId });
  }

  #checkSize({ records }: Effects): void {
    const { definition, engine } = this.subject;
    const what = `The state of saga ${definition.name}, with its undos,`;
    checkSize(what, records![0]!.text ?? '', engine.parts.settings.maxPulseBytes);
  }
}

/** What keeps a compensation going although this pulse has changed nothing, if there is one. */
export function nudgeOf(subject: Subject): Effects | undefined {
  const instance = new Instance(subject);
  if (!instance.record.instance) return undefined;
  instance.nudge();
  return instance.rows.length > 0 ? { pulses: instance.rows } : undefined;
}
