import type {
  CancelOptions,
  PageOptions,
  Page,
  PendingFilter,
  PendingPulse,
  PendingPulses,
} from '../../bus/contracts/managing';
import type { ActionReport, PulsePlace, Selection } from '../../bus/contracts/pulse-place';
import { runIn } from '../../bus/delivery/async-context';
import type { BusView } from '../../bus/view';
import { checkOptions, invalidOption, rule } from '../../core/options';
import { loggedFilter, selectionOf } from './filters';
import { MemoryPending } from './memory-pending';
import { changeIn, checkPage, countIn, readPage } from './places';
import { reported, Scope } from './scope';

/** Gives the transaction that a call with this option joins, as a send would. */
export type TransactionFinder = (given: unknown) => unknown;

const cancelRules = { transaction: rule('a transaction', (value) => value !== null) };

/** The pending pulses of a bus's memory and of its transport, as one list. Its methods are bound. */
export class BusPending implements PendingPulses {
  /** How many transactions have cancelled pulses, and are not known to have ended. */
  #openCancels = 0;

  constructor(
    private readonly bus: BusView,
    private readonly transactionOf: TransactionFinder,
  ) {}

  readonly find = async (
    filter?: PendingFilter,
    page: PageOptions = {},
  ): Promise<Page<PendingPulse>> => {
    const selection = selectionOf('pending.find', 'pending', filter);
    checkPage('pending.find', selection, page);
    const scope = this.#scopeOf('pending.find', filter);
    await this.#catchUp();
    return scope.withPlaces((stored) =>
      readPage<PendingPulse>([this.#memoryOf(scope), ...stored], selection, page),
    );
  };

  readonly count = async (filter?: PendingFilter): Promise<number> => {
    const selection = selectionOf('pending.count', 'pending', filter);
    const scope = this.#scopeOf('pending.count', filter);
    await this.#catchUp();
    return scope.withPlaces((stored) => countIn([this.#memoryOf(scope), ...stored], selection));
  };

  readonly runNow = async (filter: PendingFilter): Promise<number> => {
    const selection = selectionOf('pending.runNow', 'run-now', filter);
    return this.#change('run-now', filter, this.#scopeOf('pending.runNow', filter), selection);
  };

  readonly cancel = async (filter: PendingFilter, options?: CancelOptions): Promise<number> => {
    const selection = selectionOf('pending.cancel', 'cancel', filter);
    checkOptions('pending.cancel', options, cancelRules);
    const scope = this.#scopeOf('pending.cancel', filter);
    const transaction = this.transactionOf(options?.transaction);
    if (transaction === undefined) return this.#change('cancel', filter, scope, selection);
    const report = { action: 'cancel' as const, filter: loggedFilter(filter) };
    return this.#cancelIn(transaction, scope, selection, report);
  };

  #change(
    kind: 'cancel' | 'run-now',
    filter: PendingFilter,
    scope: Scope,
    selection: Selection,
  ): Promise<number> {
    return reported(this.bus, { action: kind, filter: loggedFilter(filter) }, async (onStep) => {
      const step = (count: number, { flow }: PulsePlace): void => {
        onStep(count);
        if (kind === 'cancel' && flow !== undefined) this.bus.countCancelled(flow, count);
      };
      const catchingUp = this.#catchUp();
      if (catchingUp) await catchingUp;
      await this.#memoryOf(scope).change(selection, { kind }, onStep);
      await scope.withPlaces((stored) => changeIn(stored, selection, { kind }, step));
    });
  }

  /** For a flow that is known, it reaches the store before it returns, so that a synchronous transaction has the change. */
  async #cancelIn(
    transaction: unknown,
    scope: Scope,
    selection: Selection,
    report: ActionReport,
  ): Promise<number> {
    const { bus } = this;
    if (!bus.settings.transport?.transactions)
      throw invalidOption(
        'pending.cancel',
        '"transaction" needs a transport that has transactions, such as PostgreSQL or SQLite.',
      );
    bus.checkRunning('pending.cancel with a transaction');
    const { stored } = bus.session!;
    if (scope.isForeign && !stored.knows(scope.durable[0]!)) await scope.checkIsStored(stored);
    const inMemory = this.#memoryOf(scope).prepareCancel(selection);
    let counts: number[] = [];
    const storedCount = (): number => counts.reduce((sum, count) => sum + count, 0);
    const context = bus.captureContext();
    const onEnd = (committed: boolean): void => {
      this.#openCancels--;
      if (!committed) return;
      scope.durable.forEach((flow, index) => bus.countCancelled(flow, counts[index]!));
      const cancel = (onStep: (count: number) => void): Promise<void> => {
        onStep(storedCount());
        return inMemory.commit(onStep);
      };
      // An audit line reads who did it from the caller's async context.
      void runIn(context, () => reported(bus, report, cancel));
    };
    counts = await stored.cancelIn(transaction, scope.durable, selection, onEnd);
    this.#openCancels++;
    return inMemory.count + storedCount();
  }

  /** A transaction that has just committed may have sent or cancelled pulses that memory has yet to hear of. */
  #catchUp(): Promise<void> | undefined {
    const isBehind = this.#openCancels > 0 || this.bus.pending.uncommitted.length > 0;
    return isBehind ? this.bus.session?.transactions?.flush() : undefined;
  }

  #scopeOf(owner: string, filter: PendingFilter | undefined): Scope {
    // What is sent before `start` has reached no flow, and would be missed without a word.
    if (this.bus.pending.hasEarlySends) this.bus.checkRunning(owner);
    return new Scope(this.bus, filter?.flow, true);
  }

  #memoryOf(scope: Scope): MemoryPending {
    return new MemoryPending(this.bus.pending, scope.has);
  }
}
