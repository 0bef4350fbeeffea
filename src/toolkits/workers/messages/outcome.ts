import { aFunction, checkValue, required, shape } from '../../../core/options';

/** One function for each way that a task can end. */
export interface OutcomeHandlers<Result, A, B = A, C = A> {
  value: (value: Result) => A;
  error: (error: unknown) => B;
  cancelled: (reason: unknown) => C;
}

/** How a task ended. Checking `state` narrows it. A cancelled task's `error` is the reason. */
export type Outcome<Request, Result> = {
  readonly request: Request;
  /** Calls the one handler that fits, and returns what it returns. */
  match<A, B, C>(handlers: OutcomeHandlers<Result, A, B, C>): A | B | C;
} & (
  | { readonly state: 'succeeded'; readonly value: Result; readonly error?: undefined }
  | { readonly state: 'failed' | 'cancelled'; readonly value?: undefined; readonly error: unknown }
);

export type EndState = Outcome<unknown, unknown>['state'];

const someHandlers = shape<OutcomeHandlers<unknown, unknown>>({
  value: required(aFunction),
  error: required(aFunction),
  cancelled: required(aFunction),
});

class TaskOutcome {
  declare readonly value?: unknown;
  declare readonly error?: unknown;

  constructor(
    readonly state: EndState,
    readonly request: unknown,
    result: unknown,
  ) {
    if (state === 'succeeded') this.value = result;
    else this.error = result;
  }

  match(handlers: OutcomeHandlers<unknown, unknown>): unknown {
    checkValue('match', 'handlers', handlers, someHandlers);
    if (this.state === 'succeeded') return handlers.value(this.value);
    return this.state === 'failed' ? handlers.error(this.error) : handlers.cancelled(this.error);
  }
}

/** `result` is the value, the error or the reason, as `state` says. */
export function outcomeOf<Request, Result>(
  state: EndState,
  request: Request,
  result: unknown,
): Outcome<Request, Result> {
  return new TaskOutcome(state, request, result) as Outcome<Request, Result>;
}
