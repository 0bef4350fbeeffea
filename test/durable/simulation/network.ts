import type { Store } from '../../../src/durable/store/store';
import { TransactionTrouble, type Transactions } from '../../../src/durable/store/transactions';
import { sleep, type ProcessTime, type Time } from './time';

class Dropped extends Error {}

/** What lies between the processes and the database. Any call may be slow, fail or lose its answer. */
export class Network {
  /** The share of the calls that go wrong. */
  faultRate = 0;
  awayUntil = 0;
  /** For each kind of fault, how often it has struck. */
  readonly struck = new Map<string, number>();

  constructor(
    private readonly time: Time,
    private readonly random: () => number,
  ) {}

  /** `store`, as `process` reaches it. */
  connect(store: Store, process: ProcessTime): Store {
    const transactions = store.transactions!;
    const through = <T extends object>(target: T, names: (keyof T)[]) =>
      Object.fromEntries(
        names.map((name) => [
          name,
          (...args: unknown[]) => this.#call(process, () => (target[name] as any)(...args)),
        ]),
      );
    const calls = Object.keys(store).filter((name) => typeof (store as any)[name] === 'function');
    return {
      ...store,
      ...through(store, calls as (keyof Store)[]),
      faultOf: (error) =>
        error instanceof Dropped ? { kind: 'away', cause: error } : store.faultOf(error),
      transactions: {
        ...(through(transactions, [
          'flush',
          'commit',
          'setKeys',
          'readLog',
        ]) as unknown as Transactions),
        maxAttempts: 3,
        write: (...args) => transactions.write(...args),
        run: (attempt) => this.#run(transactions, attempt, process),
      },
    };
  }

  /** Whether a notice gets through. */
  passes() {
    return this.time.now() >= this.awayUntil && this.random() >= 5 * this.faultRate;
  }

  #fault<Kind extends string>(...kinds: Kind[]): Kind | 'away' | undefined {
    const isAway = this.time.now() < this.awayUntil;
    if (!isAway && this.random() >= this.faultRate) return undefined;
    const kind = isAway ? 'away' : kinds[Math.floor(this.random() * kinds.length)]!;
    this.struck.set(kind, (this.struck.get(kind) ?? 0) + 1);
    return kind;
  }

  async #call(process: ProcessTime, work: () => Promise<unknown>) {
    if (process.isDead) return new Promise(() => {});
    const fault = this.#fault('refused', 'late', 'slow', 'unanswered', 'dropped');
    // What has been sent reaches the database, whatever becomes of its sender.
    await sleep(this.time, this.random() * (fault === 'late' ? 4000 : 5));
    const isLost = fault === 'away' || fault === 'refused';
    const answer = isLost ? undefined : await work();
    if (fault === 'unanswered') return new Promise(() => {});
    await sleep(process, this.random() * (fault === 'slow' ? 4000 : 5));
    if (isLost || fault === 'dropped') throw new Dropped('The connection was dropped');
    return answer;
  }

  async #run(
    transactions: Transactions,
    attempt: Parameters<Transactions['run']>[0],
    process: ProcessTime,
  ) {
    const fault = this.#fault(
      'unopened',
      'never opened',
      'conflict',
      'broken',
      'commit unanswered',
    );
    const cause = new Dropped(`Planted: ${fault}`);
    if (fault === 'never opened') await new Promise(() => {});
    await sleep(process, this.random() * 5);
    if (fault === 'away' || fault === 'unopened') throw new TransactionTrouble('unopened', cause);
    const work = async (transaction: unknown) => {
      const value = await attempt.work(transaction);
      if (fault === 'conflict' || fault === 'broken') throw new TransactionTrouble(fault, cause);
      return value;
    };
    const value = await transactions.run({ ...attempt, work });
    await sleep(process, this.random() * 5);
    if (fault === 'commit unanswered') throw new TransactionTrouble('broken', cause);
    return value;
  }
}
