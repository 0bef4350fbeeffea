import { randomUUID } from 'node:crypto';
import type { Client } from 'pg';
import { PulseBusError } from '../../../core/errors';
import type { Effects, Written } from '../../store/transactions';
import { addedOf, type AddedFields } from './answers';
import {
  abortedTransaction,
  executorOf,
  notInTransaction,
  pgClientOf,
  type Execute,
} from './clients';
import type { CommitWatcher } from './commit-watcher';
import { ABORTED_TRANSACTION, driverErrorOf, isConnectionLost, isFromServer } from './errors';
import type { RequestWriter } from './requests';

/** The next statement sees this setting only if both are inside one transaction. */
const PROBE = `SELECT set_config('pulsebus.in_transaction', 'on', true) AS probe`;

interface Result {
  readonly changed: number[] | null;
  readonly sent: { readonly xid: string; readonly added: AddedFields; readonly notices: string[] };
}

interface Answer {
  readonly refused?: 'transaction' | 'database';
  readonly results: Result[];
}

/** A statement on a caller's handle that has not been answered. */
interface Statement {
  readonly writes: object[];
  /** Whether it waits in a pg client's queue, so that more writes can join it. */
  isOpen: boolean;
  results: Promise<Result[]>;
}

/** Writes in callers' transactions. */
export class Outbox {
  /** Tells this schema from one of the same name in another database. It is known from `open` on. */
  installation = '';
  readonly #latest = new WeakMap<object, Statement>();
  readonly #text: string;

  constructor(
    schema: string,
    private readonly sender: string,
    private readonly writer: RequestWriter,
    private readonly watcher: CommitWatcher,
  ) {
    this.#text = `SELECT ${schema}.pulsebus_write($1::text::jsonb)::text AS answer`;
  }

  async write(
    effects: Effects,
    transaction: unknown,
    onEnd: (committed: boolean) => void,
  ): Promise<Written> {
    const marker = randomUUID();
    const sender = this.watcher.isBusy ? undefined : this.sender;
    const write = {
      ...this.writer.effects(effects),
      marker,
      sender,
      window_ms: this.writer.windowMs,
    };
    const { changed, sent } = await this.#enqueue(write, transaction);
    this.watcher.watch({
      xid: sent.xid,
      marker,
      notices: sender ? undefined : sent.notices,
      onEnd,
    });
    return { changed: changed ?? [], added: addedOf(sent.added, effects.pulses?.length ?? 0) };
  }

  /**
   * A statement starts at once, so that a commit which does not wait for the send still comes after it.
   * pg warns of a client that has two statements waiting, so sends that overlap share the one that waits.
   */
  async #enqueue(write: object, transaction: unknown): Promise<Result> {
    const execute = executorOf(transaction);
    const client = pgClientOf(transaction);
    const handle = client ?? (transaction as object);
    const before = this.#latest.get(handle);
    if (before?.isOpen) {
      const place = before.writes.push(write) - 1;
      return (await before.results)[place]!;
    }
    const statement = { writes: [write], isOpen: client !== undefined } as Statement;
    this.#latest.set(handle, statement);
    statement.results = this.#run(statement, execute, client, before !== undefined);
    try {
      return (await statement.results)[0]!;
    } finally {
      if (this.#latest.get(handle) === statement) this.#latest.delete(handle);
    }
  }

  /** @param isProbed Whether a statement of ours that has set the probe is ahead of this one. */
  async #run(
    statement: Statement,
    execute: Execute,
    client: Client | undefined,
    isProbed: boolean,
  ): Promise<Result[]> {
    const isSure = client !== undefined && isIdleInTransaction(client);
    const toPostgres = (): string => {
      statement.isOpen = false;
      const { installation } = this;
      const { writes } = statement;
      return JSON.stringify({ installation, is_in_transaction: isSure || undefined, writes });
    };
    const send = async (): Promise<Answer> => {
      // pg asks for the value only when it sends the statement.
      const value = client ? { toPostgres } : toPostgres();
      const [row] = await execute<{ answer: string | Answer }>(this.#text, [value]);
      if (!row)
        throw notInTransaction('It gave no rows, where executeSql must resolve with { rows }.');
      // A client's plugin may have parsed it.
      return typeof row.answer === 'string' ? (JSON.parse(row.answer) as Answer) : row.answer;
    };
    let answer: Answer;
    try {
      [, answer] = await Promise.all([isSure || isProbed || execute(PROBE), send()]);
      // A client may have run the statements out of order, or an earlier probe was rolled back.
      if (answer.refused === 'transaction') answer = await execute(PROBE).then(send);
    } catch (error) {
      throw explain(error);
    }
    if (!answer.refused) return answer.results;
    if (answer.refused === 'transaction')
      throw notInTransaction('It is a pool, or its transaction has ended or not begun.');
    throw new PulseBusError(
      'INVALID_TRANSACTION',
      `The "transaction" is in another database than the transport's. Give both the same one, or use deferSends.`,
    );
  }
}

/** Saves the probe's round trip. An older pg cannot say, and then the probe decides. */
function isIdleInTransaction(client: Client): boolean {
  const state = client as {
    getTransactionStatus?(): unknown;
    readyForQuery?: boolean;
    pipeline?: boolean;
  };
  return state.getTransactionStatus?.() === 'T' && state.readyForQuery === true && !state.pipeline;
}

function explain(error: unknown): unknown {
  if (error instanceof PulseBusError) return error;
  const { code = '', message } = driverErrorOf(error);
  if (code === ABORTED_TRANSACTION) return abortedTransaction();
  // TypeORM says the same of a transaction that has ended as of one whose connection was lost.
  if (isConnectionLost(error) && !/already released/.test(message)) return error;
  // An error with no SQLSTATE is the client's own, which says that the transaction is over.
  return isFromServer(error) ? error : notInTransaction(`Its client says: ${message.trim()}`);
}
