import { PulseBusError } from '../../core/errors';
import { immediate } from '../../core/options';
import type { Shape } from '../../pulse/fields/shape';
import type { FlowOptions } from '../../pulse/flow-options';
import { nameOf, prototypesOf, typeOf, type Pulse, type PulseType } from '../../pulse/pulse';
import { declarationOf, triggersOf, type SagaOptions, type Trigger } from './decorators';
import type { SagaClass } from './saga';

/** Enough for the steps of many instances to share each read and each write. */
const DEFAULT_CONCURRENCY = 100;
const MINUTE_MS = 60_000;
const WEEK_MS = 7 * 86_400_000;

/** The queue's key for the pulses that have none. Each becomes a dead letter. */
const NO_KEY = '';

/** A saga class's decorators, checked against each other. */
export class SagaDefinition {
  readonly name: string;
  readonly shape: Shape;
  readonly holdEarlyMs: number;
  readonly keepEndedMs: number;
  /** The field that has the key, unless a step says otherwise. */
  readonly usualField: string | undefined;
  /** The field by which other services key its pulses, if it subscribes. */
  readonly keyField: string | undefined;
  readonly #options: SagaOptions;
  /** By the prototype of the pulse class. */
  readonly #triggers = new Map<unknown, Trigger>();

  constructor(readonly type: SagaClass) {
    const declaration = declarationOf(type);
    if (!declaration) throw invalid(type.name, `has no @saga. Add @saga({ name: '…', key: '…' }).`);
    const options = (this.#options = declaration.options);
    this.name = options.name;
    this.shape = declaration.shape;
    this.holdEarlyMs = options.holdEarlyMs ?? MINUTE_MS;
    this.keepEndedMs = options.keepEndedMs ?? WEEK_MS;
    for (const trigger of triggersOf(type))
      this.#add({ ...trigger, key: trigger.key ?? options.key });
    const start = [...this.#triggers.values()].find(({ starts }) => starts);
    if (!start) throw invalid(this.name, 'has no way to start. Put @StartedBy on a method.');
    this.usualField = [options.key, start.key].find((key) => typeof key === 'string');
    this.keyField = options.subscribe ? this.usualField : undefined;
  }

  get pulseTypes(): PulseType[] {
    return [...this.#triggers.values()].map(({ type }) => type);
  }

  get flowOptions(): FlowOptions {
    const { name, concurrency = DEFAULT_CONCURRENCY } = this.#options;
    const { retry, timeoutMs, subscribe, transactional } = this.#options;
    const key = (pulse: Pulse): string => this.keyOf(pulse) ?? NO_KEY;
    return { name, durable: true, key, concurrency, retry, timeoutMs, subscribe, transactional };
  }

  /** That of the pulse's own class, or else of the nearest that it extends. */
  triggerOf(pulse: Pulse): Trigger | undefined {
    return (
      this.#triggers.get(Object.getPrototypeOf(pulse)) ??
      this.#triggers.get(prototypesOf(typeOf(pulse)).find((one) => this.#triggers.has(one)))
    );
  }

  takesPulses(method: string): boolean {
    return [...this.#triggers.values()].some((trigger) => trigger.method === method);
  }

  /** Gives nothing for a pulse that has no key, or whose key function throws. */
  keyOf(pulse: Pulse): string | undefined {
    try {
      return this.requireKey(pulse);
    } catch {
      return undefined;
    }
  }

  requireKey(pulse: Pulse): string {
    const key = this.triggerOf(pulse)!.key!;
    const value: unknown =
      typeof key === 'string' ? Reflect.get(pulse, key) : immediate('key', key(pulse));
    const text = textOf(value);
    if (text !== undefined) return text;
    const source = typeof key === 'string' ? `its field "${key}"` : 'the "key" function';
    throw new PulseBusError(
      'INVALID_PULSE',
      `This ${nameOf(typeOf(pulse))} has no key for saga ${this.name}: ${source} must give a number or a string that is not empty.`,
    );
  }

  /** Whether another service would have stored the pulse under the key that this one does. */
  isKeyedAlike(pulse: Pulse): boolean {
    const { keyField } = this;
    if (keyField === undefined) return true;
    const { key } = this.triggerOf(pulse)!;
    return key === keyField && typeof Reflect.get(pulse, keyField) === 'string';
  }

  #add(trigger: Trigger): void {
    const { type, method, key } = trigger;
    const name = nameOf(type);
    const other = this.#triggers.get(type.prototype);
    if (other) {
      const methods = `${String(other.method)} and ${String(method)}`;
      throw invalid(this.name, `has two steps for ${name}: ${methods}. Keep one.`);
    }
    if (key === undefined)
      throw invalid(this.name, `has no "key" for ${name}. Give one to @saga, or to the step.`);
    if (this.#options.subscribe && typeof key !== 'string') {
      const problem = `has "subscribe", and another service cannot call its "key" for ${name}.`;
      throw invalid(this.name, `${problem} Give a field's name.`);
    }
    this.#triggers.set(type.prototype, trigger);
  }
}

/** Gives nothing for a value whose text would put unrelated pulses in one instance. */
export function textOf(key: unknown): string | undefined {
  if (key === undefined || key === null || Number.isNaN(key)) return undefined;
  // eslint-disable-next-line @typescript-eslint/no-base-to-string -- an id class has its own `toString`
  const text = String(key);
  const isMeaningless = typeof key === 'function' || (text !== key && text.startsWith('[object '));
  return text === '' || isMeaningless ? undefined : text;
}

function invalid(name: string, problem: string): PulseBusError {
  return new PulseBusError('INVALID_FLOW', `Saga ${name} ${problem}`);
}
