import type { Logger } from 'pino';
import { describe } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import { checkOptions, checkValue, invalidOption, aName, required } from '../../core/options';
import { sendRules, type FlowContext, type PulseHeaders } from '../../pulse/flow-context';
import { checkPulse, type Pulse } from '../../pulse/pulse';
import type { Instance } from './instance';
import type { Saga, SagaContext, SagaFailure, SagaSendOptions } from './saga';
import type { StepSends } from './step-sends';

const { priority, delayMs, correlationId, id, tag, headers } = sendRules;
const stepSendRules = { priority, delayMs, correlationId, id, tag, headers, onFailure: aName };
const aTimerDelay = required(delayMs);

export interface ContextParts {
  readonly service: Saga;
  readonly instance: Instance;
  readonly sends: StepSends;
  readonly flow: FlowContext;
}

/** What one run of a saga's method is given. It checks each call, and notes it in the working copy. */
export class StepContext implements SagaContext {
  readonly key: string;
  readonly #parts: ContextParts;
  #isOpen = true;
  #wantsEnd = false;
  #wantsCompensation = false;

  constructor(
    parts: ContextParts,
    public state: object,
    readonly isNew: boolean,
    readonly failure: SagaFailure | undefined,
  ) {
    this.#parts = parts;
    this.key = parts.instance.subject.key;
  }

  get isCompensating(): boolean {
    return this.#wantsCompensation || this.#parts.instance.stored.status === 'compensating';
  }

  get signal(): AbortSignal {
    return this.#parts.flow.signal;
  }

  get attempt(): number {
    return this.#parts.flow.attempt;
  }

  get logger(): Logger {
    return this.#parts.flow.logger.child({ sagaKey: this.key });
  }

  get correlationId(): string {
    return this.#parts.flow.correlationId;
  }

  get causationId(): string | undefined {
    return this.#parts.flow.causationId;
  }

  get headers(): PulseHeaders | undefined {
    return this.#parts.flow.headers;
  }

  get transaction(): unknown {
    return this.#parts.flow.transaction;
  }

  // The calls are bound, so that they can be destructured.
  readonly send = (pulse: Pulse, options?: SagaSendOptions<Saga>): void => {
    const { instance, sends, flow } = this.#open('send');
    checkPulse('saga.send', pulse);
    checkOptions('saga.send', options, stepSendRules);
    const { onFailure, ...rest } = options ?? {};
    if (onFailure === undefined) return sends.send(flow, pulse, options && rest);
    this.#checkMethod('saga.send', onFailure);
    sends.command(flow, pulse, rest, instance, onFailure);
  };

  readonly setTimer = (method: string, delayMs: number): void => {
    const { instance } = this.#open('setTimer');
    this.#checkMethod('saga.setTimer', method);
    checkValue('saga.setTimer', 'delayMs', delayMs, aTimerDelay);
    instance.setTimer(method, delayMs);
  };

  readonly clearTimer = (method: string): void => {
    const { instance } = this.#open('clearTimer');
    this.#checkMethod('saga.clearTimer', method);
    instance.clearTimer(method);
  };

  readonly undoWith = (pulse: Pulse): void => {
    const { instance, sends } = this.#open('undoWith');
    checkPulse('saga.undoWith', pulse);
    sends.flowOf('saga.undoWith', pulse);
    const { engine, message } = instance.subject;
    const { correlationId, userHeaders } = message;
    const undo = { pulse, correlationId, userHeaders, priority: 0 };
    instance.stored.undos.push(engine.parts.format.write(undo));
  };

  readonly compensate = (): void => {
    this.#open('compensate');
    this.#wantsCompensation = true;
  };

  readonly end = (): void => {
    this.#open('end');
    this.#wantsEnd = true;
  };

  /** Refuses further calls, and applies the end or the compensation that the step asked for. */
  close(): void {
    const { instance } = this.#parts;
    const { status, compensation } = instance.stored;
    this.#isOpen = false;
    if (this.#wantsCompensation && status === 'running') instance.compensate();
    // Once one undo has been sent, to stop would leave the work half undone.
    else if (this.#wantsEnd && !compensation?.undo) instance.end();
  }

  #open(call: string): ContextParts {
    if (this.#isOpen) return this.#parts;
    throw new PulseBusError(
      'INVALID_TRANSACTION',
      `saga.${call} was called after its step had ended. Await the work that calls it.`,
    );
  }

  #checkMethod(owner: string, method: string): void {
    const { service, instance } = this.#parts;
    const { definition } = instance.subject;
    const isMethod =
      typeof method === 'string' &&
      !(method in Object.prototype) &&
      typeof Reflect.get(service, method) === 'function';
    if (!isMethod)
      throw invalidOption(
        owner,
        `saga ${definition.name} has no method called ${describe(method)}.`,
      );
    if (definition.takesPulses(method))
      throw invalidOption(
        owner,
        `${describe(method)} takes a pulse. Name a method that takes only the saga's context.`,
      );
  }
}
