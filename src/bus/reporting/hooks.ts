import { callHook } from '../../core/promises';
import type { Log } from '../../core/log/safe-log';
import { nextTurn } from '../../core/time-slice';
import { currentBaggage, outsideCallerScopes } from '../delivery/async-context';
import { outsideAttempts } from '../delivery/attempt-storage';
import { withBaggage, withLastingBaggage } from '../delivery/baggage';
import type { Activity } from '../queues/activity';

/** Calls the user's hooks, which are never awaited and can break nothing. */
export class Hooks {
  #isCalling = false;

  constructor(
    private readonly activity: Activity,
    private readonly log: Log,
    private readonly asyncContext: boolean,
  ) {}

  call(hook: string, work: () => unknown): void {
    const baggage = currentBaggage();
    if (this.#isCalling) {
      // A hook that sends can cause its own next call. The lanes get a turn first, and the stack stays flat.
      this.activity.begin();
      void nextTurn().then(() => {
        withBaggage(baggage, () => this.call(hook, work));
        this.activity.end();
      });
      return;
    }
    this.#isCalling = true;
    // It may be called on a flow's stack, but that flow does not wait for it.
    const detached = (): unknown => withLastingBaggage(baggage, () => outsideAttempts(work));
    callHook(
      () => outsideCallerScopes(this.asyncContext ? detached : work),
      (err) => withBaggage(baggage, () => this.log.error({ err, hook }, 'A hook failed')),
    );
    this.#isCalling = false;
  }
}
