import { busChannel } from '../../bus/contracts/events';
import type { Work } from '../../bus/delivery/attempt';
import { withBaggage } from '../../bus/delivery/baggage';
import { errorsIn } from '../../bus/execution/judge-failure';
import type { AttemptResult, PolicyHealth, StartPolicy } from '../../bus/lanes/policies';
import type { Clock } from '../../core/clock';
import type { LevelledLog } from '../../core/log/safe-log';
import { immediate } from '../../core/options';
import type { CircuitBreakerOptions } from '../../pulse/flow-options';

type State =
  | { readonly name: 'closed'; readonly failures: number }
  | { readonly name: 'open'; readonly until: number }
  | { readonly name: 'trial'; readonly work: Work };

const CLOSED: State = { name: 'closed', failures: 0 };
const changes = busChannel('pulsebus:circuit');

/** Stops a flow's attempts while they keep failing, so that its pulses wait instead of dying. */
export class CircuitBreaker implements StartPolicy {
  #state = CLOSED;

  constructor(
    private readonly flow: string,
    private readonly options: CircuitBreakerOptions,
    private readonly log: LevelledLog,
    private readonly clock: Clock,
  ) {}

  get awaited(): Work | undefined {
    return this.#state.name === 'trial' ? this.#state.work : undefined;
  }

  allowance(): number {
    const state = this.#state;
    if (state.name === 'closed') return Infinity;
    return state.name === 'open' && this.clock.now() >= state.until ? 1 : 0;
  }

  blockedForMs(): number | undefined {
    return this.#state.name === 'open' ? this.#state.until - this.clock.now() : undefined;
  }

  started(work: Work): void {
    if (this.#state.name === 'open') this.#change({ name: 'trial', work }, work);
  }

  ended(work: Work, result: AttemptResult, error: unknown): void {
    const state = this.#state;
    // An attempt that began before the circuit opened says nothing of the present.
    if (state.name === 'open' || (state.name === 'trial' && state.work !== work)) return;
    if (result === 'interrupted') {
      if (state.name === 'trial') this.#state = { name: 'open', until: 0 };
    } else if (result === 'succeeded' || !this.#counts(error)) {
      if (state.name === 'trial') this.#change(CLOSED, work);
      else this.#state = CLOSED;
    } else if (state.name === 'closed' && state.failures + 1 < this.options.failures) {
      this.#state = { name: 'closed', failures: state.failures + 1 };
    } else {
      this.#change({ name: 'open', until: this.clock.now() + this.options.pauseMs }, work);
    }
  }

  health(): PolicyHealth {
    const { name } = this.#state;
    if (name === 'closed') return { circuit: name };
    // With no pulse to try, a circuit whose pause is over would otherwise be a problem for good.
    if (this.allowance() > 0) return { circuit: 'trial' };
    return {
      circuit: name,
      problem: `The circuit of flow ${this.flow} is open: it keeps failing.`,
    };
  }

  #counts(error: unknown): boolean {
    const { when } = this.options;
    try {
      return !when || errorsIn(error).some((one) => immediate('circuitBreaker.when', when(one)));
    } catch {
      return true;
    }
  }

  #change(state: State, cause: Work): void {
    const { flow, options, log } = this;
    const circuit = (this.#state = state).name;
    withBaggage(cause.envelope.metadata.baggage, () => {
      if (circuit === 'open')
        log.warn({ flow, circuit, pauseMs: options.pauseMs }, 'The circuit opened: the flow waits');
      else if (circuit === 'trial')
        log.info({ flow, circuit }, 'The circuit lets one trial through');
      else log.info({ flow, circuit }, 'The circuit closed: the flow goes on');
      changes.publish({ flow, circuit });
    });
  }
}
