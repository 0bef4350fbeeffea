import type { SagaHealth } from '../../bus/contracts/stats';
import type { TransportMessage } from '../../bus/contracts/transport';
import type { BusView } from '../../bus/view';
import type { OnInstance } from '../../core/crossing';
import type { Course, FlowDriver } from '../../durable/engine/flow-driver';
import { typesOf, type FlowPresence } from '../../durable/engine/fleet/presence';
import type { Session } from '../../durable/engine/session';
import { ReceiptPulse } from '../../durable/format/receipt-pulse';
import { UnreadablePulse } from '../../durable/format/unreadable-pulse';
import { storedFieldsOf } from '../../durable/manage/found-rows';
import type { RowFilter } from '../../durable/store/filters';
import { keyText, type Claim } from '../../durable/store/rows';
import type { Effects } from '../../durable/store/transactions';
import { instanceWarning } from '../../pulse/fields/instance-warning';
import { logFieldsOf, type Pulse } from '../../pulse/pulse';
import { Decision, type CourseHost } from './decision';
import { textOf, type SagaDefinition } from './definition';
import type { Subject } from './instance';
import { Notice } from './notices';
import { nameOfState, spaceOf, type Owner } from './record';
import { RecordReader } from './record-reader';
import { nudgeOf, Step } from './step';
import { StuckWatch } from './stuck-watch';

/** How long a pulse is left alone when its record could not be read, or needs newer code. */
const LEAVE_MS = 250;
/** How long `health()` goes on telling of such a record. */
const NEWER_SHOWN_MS = 5000;

/** Runs one saga's queue, through the engine's seam. */
export class SagaDriver implements FlowDriver, CourseHost {
  readonly onInstance: OnInstance;
  readonly #reader: RecordReader;
  readonly #stuck: StuckWatch;
  readonly #ignored = { late: 0, missing: 0 };
  #sawNewerAt = -Infinity;

  constructor(
    readonly view: BusView,
    private readonly engine: Session,
    private readonly definition: SagaDefinition,
  ) {
    const { name } = definition;
    this.onInstance = instanceWarning(view.log)(nameOfState(name));
    this.#reader = new RecordReader(engine.parts, spaceOf(name));
    this.#stuck = new StuckWatch(view, engine.parts, name);
  }

  get health(): SagaHealth {
    return { stuck: this.#stuck.count, ...this.#ignored };
  }

  get problems(): string[] {
    const { name } = this.definition;
    const { count } = this.#stuck;
    const problems: string[] = [];
    if (count > 0) {
      problems.push(
        `Saga ${name} has ${count} stuck ${count === 1 ? 'instance' : 'instances'}. Replay or discard the dead letter of each, or cancel it.`,
      );
    }
    if (this.engine.parts.upkeepClock.now() - this.#sawNewerAt < NEWER_SHOWN_MS)
      problems.push(`Saga ${name} has state of a newer version, whose pulses wait for newer code.`);
    return problems;
  }

  owns(pulse: Pulse): boolean {
    return pulse instanceof Notice || pulse instanceof ReceiptPulse;
  }

  async prepare(message: TransportMessage, claim: Claim): Promise<Course> {
    const { engine, definition } = this;
    const { pulse } = message;
    let key: string;
    try {
      key = ownKeyOf(pulse) ?? definition.requireKey(pulse);
    } catch (error) {
      return { kind: 'refuse', error };
    }
    try {
      const isAlike = this.owns(pulse) || definition.isKeyedAlike(pulse);
      if (!isAlike && !(await this.#isUnder(key, claim))) return this.#move(key, message);
      const text = await this.#reader.read(key);
      return await new Decision(this, { engine, definition, key, message, text }, claim).course();
    } catch (error) {
      const { requests, routines } = engine.parts;
      const err = requests.failure(`read the state of saga ${definition.name}`, error);
      routines.warn({ flow: definition.name, err }, 'A step could not begin, and is tried again');
      return { kind: 'settle', next: { state: 'waiting', delayMs: LEAVE_MS } };
    }
  }

  isBlocked(): Promise<boolean> {
    return this.#stuck.isBlocking();
  }

  dying(pulse: Pulse): ReturnType<FlowDriver['dying']> {
    const step = Step.ofPulse(pulse);
    const key = step?.subject.key ?? this.#guessKey(pulse);
    const ended = (): void => this.#stuck.recount();
    // Should the letter be discarded, a compensation must go on without it.
    return { key, effects: step && nudgeOf(step.subject), ended };
  }

  written({ pulses = [], records = [] }: Effects): void {
    if (this.#stuck.count > 0 || records[0]?.label === 'stuck') this.#stuck.recount();
    for (const { delayMs } of pulses) if (delayMs > 0) this.engine.expectIn(delayMs);
  }

  ignore(why: 'late' | 'missing', { key, message }: Subject): Course {
    const ended = (isWritten: boolean): void => {
      if (!isWritten) return;
      this.#ignored[why]++;
      if (why === 'missing') return;
      const fields = { flow: this.definition.name, sagaKey: key, ...logFieldsOf(message.pulse) };
      this.view.log.warn(fields, 'A pulse came for a saga instance that has ended, and is ignored');
    };
    return { kind: 'settle', next: { state: 'handled' }, ended };
  }

  leave(): Course {
    this.#sawNewerAt = this.engine.parts.upkeepClock.now();
    // The pause varies, so that this process is not always the first to ask again.
    const delayMs = Math.ceil(LEAVE_MS * (0.5 + Math.random()));
    return { kind: 'settle', next: { state: 'waiting', delayMs } };
  }

  async isForNewerCode(text: string): Promise<boolean> {
    const { parts, fleet, queues } = this.engine;
    const reading = parts.format.read(text);
    const lacks = reading.message ? undefined : reading.lacks;
    if (!lacks) return false;
    const canRead = (types: FlowPresence['types']): boolean =>
      types.some(([type, version]) => type === lacks.type && version >= lacks.version);
    // What it lacks is then a codec or a stored form, of which processes tell each other nothing.
    if ([...queues.values()].some(({ flow }) => canRead(typesOf(flow)))) return false;
    if (!(await fleet.lookAgain())) return true;
    return fleet.view.processes.some(
      ({ flows }) =>
        flows.some(({ name }) => name === this.definition.name) &&
        flows.some(({ types }) => canRead(types)),
    );
  }

  async isAnyPending(filters: readonly RowFilter[]): Promise<boolean> {
    const { requests, store } = this.engine.parts;
    const counts = await Promise.all(
      filters.map((filter) => requests.background((call) => store.count(filter, undefined, call))),
    );
    return counts.some(({ count }) => count > 0);
  }

  #isUnder(key: string, { flow, id }: Claim): Promise<boolean> {
    return this.isAnyPending([{ flow, states: ['running'], ids: [id], key: keyText(key) }]);
  }

  /** A publisher tells `1` from `'1'`, and knows only one key field. Its pulse must queue with the instance's others. */
  #move(key: string, message: TransportMessage): Course {
    const targets = [{ flow: this.definition.name, key }];
    const pulses = this.engine.outbox
      .newPulsesOf({ message, targets, isPublished: false, delayMs: 0 })
      .map((row) => ({ ...row, duplicateId: undefined }));
    return { kind: 'settle', next: { state: 'handled' }, effects: { pulses } };
  }

  /** For a pulse that died before its record was read. */
  #guessKey(pulse: Pulse): string | undefined {
    const { definition } = this;
    if (!(pulse instanceof UnreadablePulse)) return ownKeyOf(pulse) ?? definition.keyOf(pulse);
    // It holds up its instance even if its text does not show which that is.
    const fields = Object(storedFieldsOf(pulse.storedText).fields) as Record<string, unknown>;
    return textOf(definition.usualField && fields[definition.usualField]) ?? '';
  }
}

function ownKeyOf(pulse: Pulse): string | undefined {
  if (pulse instanceof ReceiptPulse) return (JSON.parse(pulse.owner) as Owner)[0];
  return pulse instanceof Notice ? pulse.key : undefined;
}
