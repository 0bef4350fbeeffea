import type { PulseBusError } from '../../core/errors';
import { noop } from '../../core/promises';
import { nextTurn, sliceIsSpent } from '../../core/time-slice';
import { isRefusal, quietIf } from '../contracts/refusal';
import type { SendCall } from '../delivery/send-call';
import { isQuietReason } from '../delivery/wait';
import type { Ledger } from '../reporting/ledger';

/** Counts and logs the calls that the bus refuses for its own state, so that none need be awaited. */
export class Refusals {
  constructor(private readonly ledger: Ledger) {}

  /** What a call that has thrown `error` gives. There is no `call` if its arguments were wrong. */
  reject(call: SendCall | undefined, error: unknown): Promise<unknown> {
    const rejected = afterTurnIfDue(() => Promise.reject(error));
    if (call && this.#report(call, error)) rejected.catch(noop);
    return rejected;
  }

  /** For a call that may yet be refused. */
  watch(call: SendCall, result: Promise<unknown>): Promise<unknown> {
    return quietIf(result, (error) => this.#report(call, error));
  }

  /** For a call that has ended before any flow ran. It yields if a loop of such calls has run long. */
  paced(call: SendCall, result: Promise<unknown>): Promise<unknown> {
    result.catch(noop);
    return this.watch(
      call,
      afterTurnIfDue(() => result),
    );
  }

  /** False for an error that only the caller can be told of. */
  #report(call: SendCall, error: unknown): boolean {
    const { signal } = call;
    if (!isRefusal(error))
      return isQuietReason(error) || (signal?.aborted === true && error === signal.reason);
    if (!call.outcome) this.ledger.noteRefusal(call.envelope.pulse, error as PulseBusError);
    call.outcome ??= 'refused';
    return true;
  }
}

/** A loop of calls that end at once must let timers run too. */
function afterTurnIfDue(result: () => Promise<unknown>): Promise<unknown> {
  return sliceIsSpent() ? nextTurn().then(result) : result();
}
