import type { SendOptions } from '../../pulse/flow-context';
import type { Pulse, Query } from '../../pulse/pulse';
import { Conduit } from '../contracts/conduit';
import type { Caller, Intake } from './intake';

/** The Conduit of a real bus. */
export class BusConduit extends Conduit {
  readonly #intake: Intake;
  readonly #caller: Caller;

  constructor(intake: Intake, caller?: Caller) {
    super();
    this.#intake = intake;
    this.#caller = caller;
  }

  send(pulse: Pulse, options?: SendOptions): Promise<void> {
    return this.#intake.request('send', pulse, options, this.#caller) as Promise<void>;
  }

  trySend(pulse: Pulse, options?: SendOptions): boolean {
    return this.#intake.trySend(pulse, options, this.#caller);
  }

  sendAndWait(pulse: Pulse, options?: SendOptions): Promise<void> {
    return this.#intake.request('sendAndWait', pulse, options, this.#caller) as Promise<void>;
  }

  ask<Answer>(query: Query<Answer>, options?: SendOptions): Promise<Answer> {
    return this.#intake.request('ask', query, options, this.#caller) as Promise<Answer>;
  }
}
