import type { PropagateOptions } from '../../bus/contracts/propagate';
import type { Attempt } from '../../bus/delivery/attempt';
import { mergeHeaders, NO_HEADERS } from '../../bus/delivery/headers';
import type { SendCall } from '../../bus/delivery/send-call';
import type { BusObserver } from '../../bus/reporting/observers';
import { checkValue, immediate, invalidOption } from '../../core/options';
import { isThenable, noop } from '../../core/promises';
import { someHeaders, type PulseHeaders } from '../../pulse/flow-context';

/** Turns each sender's async context into headers, and the headers back into an attempt's context. */
export class Propagation implements BusObserver {
  constructor(
    private readonly options: PropagateOptions,
    private readonly asyncContext: boolean,
  ) {}

  sending({ method, envelope, options }: SendCall): void {
    const captured = this.#capture();
    if (captured === NO_HEADERS) return;
    const headers = mergeHeaders(method, envelope.headers, captured, options?.headers);
    envelope.set({ headers }).attach(this, captured);
  }

  aroundAttempt(attempt: Attempt, invoke: () => unknown): unknown {
    return this.#hasSendersContext(attempt) ? invoke() : this.#restore(attempt.headers, invoke);
  }

  #capture(): PulseHeaders {
    const captured = immediate('propagate.capture', this.options.capture());
    if (captured === undefined) return NO_HEADERS;
    checkValue('propagate', 'capture()', captured, someHeaders);
    return mergeHeaders('propagate.capture', captured);
  }

  /**
   * A flow that inherits its context may still find another tenant there: after a replay or a
   * `deferSends`, or when its sender has changed the store or overridden a header. So it is checked.
   */
  #hasSendersContext({ runner: { plan }, work: { envelope } }: Attempt): boolean {
    if (!this.asyncContext || !plan.inheritContext || plan.durable || plan.batch) return false;
    const atSend = (envelope.attachmentOf(this) as PulseHeaders | undefined) ?? NO_HEADERS;
    const now = Object.entries(this.#capture());
    return (
      now.length === Object.keys(atSend).length &&
      now.every(([name, value]) => atSend[name] === value && envelope.headers[name] === value)
    );
  }

  /** The attempt ends as its flow does, even if `restore` does not return or await what `run` gives. */
  #restore(headers: PulseHeaders, invoke: () => unknown): unknown {
    let result: Promise<unknown> | undefined;
    const run = (): Promise<unknown> => {
      result ??= new Promise((resolve) => resolve(invoke()));
      result.catch(noop);
      return result;
    };
    const resultOfFlow = (): Promise<unknown> => {
      if (result) return result;
      throw invalidOption('propagate', '"restore" ended without calling run, so no flow ran.');
    };
    const restored = this.options.restore(headers, run);
    return isThenable(restored) ? Promise.resolve(restored).then(resultOfFlow) : resultOfFlow();
  }
}
