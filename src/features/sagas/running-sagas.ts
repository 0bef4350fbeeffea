import type { BusHealth } from '../../bus/contracts/stats';
import { enclosingAttempt } from '../../bus/delivery/attempt-storage';
import type { SendCall } from '../../bus/delivery/send-call';
import type { BusObserver } from '../../bus/reporting/observers';
import type { BusView } from '../../bus/view';
import { PulseBusError } from '../../core/errors';
import { engineOf } from '../../durable/engine/engine-of';
import type { SagaDefinition } from './definition';
import { SagaDriver } from './driver';
import { NOTICE_TYPES } from './notices';
import { Step } from './step';

/** The sagas of a bus that has just started: gives each its driver, and has their sends join their steps. */
export class RunningSagas implements BusObserver {
  readonly #drivers = new Map<string, SagaDriver>();

  constructor(view: BusView, definitions: readonly SagaDefinition[]) {
    const engine = engineOf(view)!;
    engine.parts.format.register(NOTICE_TYPES);
    for (const definition of definitions) {
      const driver = new SagaDriver(view, engine, definition);
      this.#drivers.set(definition.name, driver);
      engine.queues.get(definition.name)!.driver = driver;
    }
    view.intercept((call, next) => {
      joinStep(call, view);
      return next();
    });
  }

  addHealth(health: BusHealth): void {
    const drivers = [...this.#drivers];
    health.sagas = Object.fromEntries(drivers.map(([name, driver]) => [name, driver.health]));
    health.problems.push(...drivers.flatMap(([, driver]) => driver.problems));
  }
}

/** Makes a send that comes from a step commit with it. A call that waits for flows cannot. */
function joinStep(call: SendCall, view: BusView): void {
  const { method, sender, caller, options } = call;
  if (call.isDetached || caller === null || (method !== 'send' && method !== 'trySend')) return;
  const attempt = sender ?? caller ?? enclosingAttempt();
  const step = attempt?.runner.host === view.host ? Step.of(attempt) : undefined;
  if (!step || step.outcome === 'handled') return;
  if (options?.transaction !== undefined && options.transaction !== attempt!.transaction) return;
  if (step.outcome === 'failed') {
    throw new PulseBusError(
      'INVALID_TRANSACTION',
      'The saga step that sends this pulse has failed or timed out, so its sends are dropped. Await each send, and stop when saga.signal aborts.',
    );
  }
  call.options = { ...options, transaction: step.sends.draft };
}
