import { randomUUID } from 'node:crypto';
import type { TransportMessage } from '../../bus/contracts/transport';
import type { Session } from '../../durable/engine/session';
import type { RecordWrite } from '../../durable/store/directory';
import type { Change, RowFilter } from '../../durable/store/filters';
import type { NewPulse, RowState } from '../../durable/store/rows';
import type { Effects } from '../../durable/store/transactions';
import type { SagaDefinition } from './definition';
import { rowOf, SagaTimer, SagaUndo } from './notices';
import { FORMAT, labelOf, ownerText, parseRecord, spaceOf } from './record';
import type { Compensation, SagaRecord, StoredInstance } from './record';

const PENDING: readonly RowState[] = ['delayed', 'waiting', 'retrying', 'running'];
/** For one key: how many pulses may step aside, and how many dead commands are remembered. */
export const MAX_LISTED = 1000;

/** What one pulse is about, and the record that its key had when it was claimed. */
export interface Subject {
  readonly engine: Session;
  readonly definition: SagaDefinition;
  readonly key: string;
  readonly message: TransportMessage;
  readonly text: string | undefined;
}

/** A working copy of one key's record. It notes what else each change calls for, and writes nothing itself. */
export class Instance {
  readonly record: SagaRecord;
  readonly #now: number;
  readonly #changes: Change[] = [];
  readonly #rows = new Map<string, NewPulse>();

  constructor(readonly subject: Subject) {
    this.record = parseRecord(subject.text);
    this.#now = Math.round(subject.engine.fleet.now());
  }

  /** Only once it has started. */
  get stored(): StoredInstance {
    return this.record.instance!;
  }

  /** The commands that have not ended. */
  get commandFilters(): RowFilter[] {
    const { id, commands } = this.stored;
    return commands.map(([flow, method]) => ({
      flow: this.subject.engine.fleet.view.storedNameOf(flow),
      states: PENDING,
      owner: ownerText(this.subject.key, id, method),
    }));
  }

  start(): void {
    this.record.instance = {
      id: randomUUID(),
      status: 'running',
      startedAt: this.#now,
      updatedAt: this.#now,
      correlationId: this.subject.message.correlationId,
      state: { version: this.subject.definition.shape.version, fields: {} },
      timers: [],
      commands: [],
      failed: [],
      undos: [],
    };
    this.restoreHeld();
  }

  /** Notes a row that steps aside for `delayMs`. Gives false if too many have. */
  hold(row: string, delayMs: number): boolean {
    const others = (this.record.held ?? []).filter(
      ([id, until]) => id !== row && until > this.#now,
    );
    this.record.held = others;
    return others.length < MAX_LISTED && others.push([row, this.#now + delayMs]) > 0;
  }

  /** By their ids, since a pulse that was sent with a delay must stay where it is. */
  restoreHeld(): void {
    const ids = this.record.held?.map(([id]) => id) ?? [];
    this.record.held = undefined;
    if (ids.length === 0) return;
    const filter: RowFilter = { flow: this.subject.definition.name, states: ['delayed'], ids };
    this.#changes.push({ filter, action: { kind: 'restore' } });
  }

  setTimer(method: string, delayMs: number): void {
    if (this.stored.status !== 'running') return;
    this.clearTimer(method);
    const timer = new SagaTimer(this.subject.key, this.stored.id, method);
    this.#queue(timer, delayMs);
    this.stored.timers.push({ method, id: timer.pulseId, dueAt: this.#now + Math.ceil(delayMs) });
  }

  clearTimer(method: string): void {
    const { stored, subject } = this;
    const pulseId = stored.timers.find((timer) => timer.method === method)?.id;
    stored.timers = stored.timers.filter((timer) => timer.method !== method);
    if (!pulseId || this.#rows.delete(pulseId) || pulseId === subject.message.pulse.pulseId) return;
    const filter: RowFilter = {
      flow: subject.definition.name,
      states: ['delayed', 'waiting'],
      pulseId,
    };
    this.#changes.push({ filter, action: { kind: 'cancel' } });
  }

  noteCommand(flow: string, method: string): void {
    const { commands } = this.stored;
    if (!commands.some((one) => one[0] === flow && one[1] === method))
      commands.push([flow, method]);
  }

  noteDeadCommand(pulseId: string): void {
    this.stored.failed = [...this.stored.failed, pulseId].slice(-MAX_LISTED);
  }

  /** Deletes the commands that have not begun, and has each of the others send a receipt however it ends. */
  recallCommands(): void {
    for (const filter of this.commandFilters)
      this.#changes.push({ filter, action: { kind: 'recall' } });
  }

  compensate(): void {
    if (this.stored.status !== 'running') return;
    this.#clearTimers();
    this.recallCommands();
    this.stored.status = 'compensating';
    this.enter(this.stored.commands.length > 0 ? 'waiting' : 'ready');
  }

  enter(phase: Compensation['phase'], undo = this.stored.compensation?.undo): void {
    this.stored.compensation = { phase, turn: (this.stored.compensation?.turn ?? 0) + 1, undo };
    this.nudge();
  }

  /** Queues the notice that takes the compensation on, unless the receipt of an undo is to do that. */
  nudge(): void {
    const { id, compensation } = this.stored;
    if (compensation?.phase === 'waiting' || compensation?.phase === 'ready')
      this.#queue(new SagaUndo(this.subject.key, id, compensation.turn));
  }

  end(): void {
    this.#clearTimers();
    this.restoreHeld();
    const nothing = { commands: [], failed: [], undos: [], compensation: undefined };
    Object.assign(this.stored, { status: 'ended', ...nothing });
  }

  /** The rows that it has queued for itself. */
  get rows(): NewPulse[] {
    return [...this.#rows.values()];
  }

  effects(): Effects {
    return { changes: this.#changes, pulses: this.rows, records: [this.#write()] };
  }

  #write(): RecordWrite {
    const { definition, key } = this.subject;
    const { instance, held } = this.record;
    if (instance) instance.updatedAt = this.#now;
    const endedMs = instance?.status === 'ended' ? definition.keepEndedMs : Infinity;
    const keepMs = instance ? endedMs : definition.holdEarlyMs;
    return {
      space: spaceOf(definition.name),
      key,
      text: keepMs === 0 ? undefined : JSON.stringify({ format: FORMAT, instance, held }),
      label: labelOf(this.record),
      expiresInMs: keepMs === Infinity ? undefined : Math.ceil(keepMs),
    };
  }

  #clearTimers(): void {
    for (const { method } of this.stored.timers) this.clearTimer(method);
  }

  #queue(notice: SagaTimer | SagaUndo, delayMs = 0): void {
    const { engine, definition, message } = this.subject;
    this.#rows.set(notice.pulseId, rowOf(engine, definition.name, notice, message, delayMs));
  }
}
