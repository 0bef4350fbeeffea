import type { BusHealth } from '../../bus/contracts/stats';
import { enclosingAttempt } from '../../bus/delivery/attempt-storage';
import type { SendCall } from '../../bus/delivery/send-call';
import type { BusObserver } from '../../bus/reporting/observers';
import type { BusView } from '../../bus/view';
import { PulseBusError } from '../../core/errors';
import { engineOf } from '../../durable/engine/engine-of';
import { SagaDriver } from './driver';
import { NOTICE_TYPES } from './notices';
import { definitionOf } from './saga-flow';
import { Step } from './step';

/** Gives each saga of a bus its driver as the bus starts. A bus with none pays nothing for it. */
export class RunningSagas implements BusObserver {
  readonly #drivers = new Map<string, SagaDriver>();

  constructor(private readonly view: BusView) {}

  started(): void {
    const { view } = this;
    const definitions = view.plans.flatMap(({ type }) => definitionOf(type) ?? []);
    if (definitions.length === 0) return;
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
    if (this.#drivers.size === 0) return;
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
