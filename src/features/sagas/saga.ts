// What the author of a saga writes against.
import type { FlowContext, SendOptions } from '../../pulse/flow-context';
import type { Pulse } from '../../pulse/pulse';

declare const STATE: unique symbol;

/**
 * A service with stored state for each key. Each of its steps is a method.
 *
 * @example
 * \@saga({ name: 'trial', key: 'userId' })
 * class Trial extends Saga<{ reminders: number }> {
 *   initialState() {
 *     return { reminders: 0 };
 *   }
 *
 *   \@StartedBy(SignedUp)
 *   signedUp(_: SignedUp, saga: SagaContext<Trial>) {
 *     saga.setTimer('expire', 14 * DAY);
 *   }
 *
 *   expire(saga: SagaContext<Trial>) {
 *     saga.send(new EndTrial(saga.key));
 *     saga.end();
 *   }
 * }
 */
export abstract class Saga<State extends object = object> {
  /** Exists only for the compiler, to carry the state's type. */
  declare readonly [STATE]: State;

  /** The state of a new instance: an object that could be a pulse's fields. */
  abstract initialState(): State;
}

/** A class that extends `Saga`. */
export type SagaClass<S extends Saga = Saga> = abstract new (...args: never[]) => S;

/** The state of the saga `S`. */
export type SagaState<S extends Saga> = S[typeof STATE];

/** The names of the methods of `S` that take only a context, as those of timers and failures do. */
export type SagaMethod<S extends Saga> = {
  // Matching against `=> unknown` would need each method's return type, which depends on this one.
  [Name in Exclude<keyof S, keyof Saga> & string]: S[Name] extends (saga: never) => void
    ? S[Name] extends (pulse: infer First) => void
      ? First extends Pulse
        ? never
        : Name
      : Name
    : never;
}[Exclude<keyof S, keyof Saga> & string];

/** How a step sends one pulse. */
export interface SagaSendOptions<S extends Saga> extends Omit<
  SendOptions,
  'signal' | 'withdrawOnAbort' | 'transaction'
> {
  /** The method to run if it becomes a dead letter or is cancelled. It must go to exactly one durable flow. */
  onFailure?: SagaMethod<S>;
}

/** A command that failed. */
export interface SagaFailure {
  readonly pulse: Pulse;
  /** What its last attempt threw, or a `CANCELLED` error. */
  readonly error: unknown;
}

/** What a step is given. All that it does through this commits with the end of its pulse, or not at all. */
export interface SagaContext<S extends Saga = Saga> extends Pick<
  FlowContext,
  'signal' | 'attempt' | 'logger' | 'correlationId' | 'causationId' | 'headers' | 'transaction'
> {
  readonly key: string;
  /** Change it, or assign another. */
  state: SagaState<S>;
  /** Whether this step starts the instance. */
  readonly isNew: boolean;
  /** Whether `compensate` has been called, by this step or an earlier one. */
  readonly isCompensating: boolean;
  /** There in a method that `onFailure` has led to. */
  readonly failure: SagaFailure | undefined;

  /** Sends the pulse when the step commits. If it cannot be sent, the step fails. */
  send(pulse: Pulse, options?: SagaSendOptions<S>): void;
  /** Runs the method after `delayMs`, from 0 to ten years. It replaces that method's earlier timer. */
  setTimer(method: SagaMethod<S>, delayMs: number): void;
  clearTimer(method: SagaMethod<S>): void;
  /** Keeps a pulse for `compensate` to send. It must go to exactly one durable flow. */
  undoWith(pulse: Pulse): void;
  /**
   * Clears the timers, cancels the `onFailure` commands that have not begun and waits for the rest.
   * Then it sends the undos, last first, and ends. The sends of later steps are dropped.
   */
  compensate(): void;
  /** Ends the instance. A step that `compensate` waits for may call it too, and then nothing is undone. */
  end(): void;
}
