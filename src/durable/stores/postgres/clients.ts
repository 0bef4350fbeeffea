// The transactions of each database client, told apart by shape, so that none has to be installed.
import type { Client } from 'pg';
import { kindOf } from '../../../core/describe';
import { PulseBusError } from '../../../core/errors';
import { isPool } from './options';

/** Starts a statement at once, so that it is ahead of whatever the caller does next. */
export type Execute = <Row>(text: string, values?: readonly unknown[]) => Promise<Row[]>;

type Run = (text: string, values: readonly unknown[]) => unknown;
type Method = (...args: unknown[]) => unknown;

interface Handle {
  readonly executeSql?: Method;
  readonly $queryRawUnsafe?: Method;
  readonly getTransactionContext?: () => unknown;
  readonly session?: { readonly client?: unknown };
  readonly executeQuery?: Method;
  readonly unsafe?: Method;
  readonly raw?: Method;
  readonly query?: Method;
}

/** Throws `INVALID_TRANSACTION` for what is plainly no transaction. */
export function executorOf(transaction: unknown): Execute {
  const run = runnerOf(transaction);
  return <Row>(text: string, values: readonly unknown[] = []) =>
    new Promise<Row[] | { rows: Row[] }>((resolve, reject) => {
      // Some clients start a statement only when its `then` is called.
      const result = run(text, values) as PromiseLike<Row[]>;
      if (typeof result?.then === 'function') result.then(resolve, reject);
      else resolve(result);
    }).then((result) => (Array.isArray(result) ? result : (result?.rows ?? [])));
}

/** The node-postgres client that a handle is, or that Drizzle's handle runs on. */
export function pgClientOf(transaction: unknown): Client | undefined {
  const handle = transaction as Handle | null | undefined;
  const client = (handle?.session?.client ?? transaction) as Partial<Client> | null | undefined;
  return typeof client?.escapeLiteral === 'function' && client.connection
    ? (client as Client)
    : undefined;
}

function runnerOf(transaction: unknown): Run {
  const handle = (transaction ?? {}) as Required<Handle>;
  const has = (name: keyof Handle): boolean => typeof handle[name] === 'function';
  if (isPool(handle)) throw notInTransaction('It is a pool.');
  if (has('executeSql')) return (text, values) => handle.executeSql(text, values);
  // Prisma.
  if (has('$queryRawUnsafe')) return (text, values) => handle.$queryRawUnsafe(text, ...values);
  // MikroORM, whose own `execute` writes the values into the SQL.
  if (has('getTransactionContext')) {
    const context = handle.getTransactionContext();
    if (context) return runnerOf(context);
    throw notInTransaction('The entity manager has none.');
  }
  // Drizzle.
  if (handle.session?.client) return runnerOf(handle.session.client);
  // Kysely.
  if (has('executeQuery')) {
    return (sql, parameters) =>
      handle.executeQuery({
        sql,
        parameters,
        query: { kind: 'RawNode' },
        queryId: { queryId: '' },
      });
  }
  // postgres.js.
  if (has('unsafe')) return (text, values) => handle.unsafe(text, values);
  // Knex.
  if (has('raw')) {
    return (text, values) => {
      const places = [...text.matchAll(/\$(\d+)/g)].map(([, place]) => values[Number(place) - 1]);
      return handle.raw(text.replace(/\$\d+/g, '?'), places);
    };
  }
  // node-postgres and TypeORM.
  if (has('query')) return (text, values) => handle.query(text, values);
  throw new PulseBusError(
    'INVALID_TRANSACTION',
    `"transaction" takes a pg client, a transaction of TypeORM, Prisma, Drizzle, Kysely, Knex, MikroORM or postgres.js, or an object with executeSql(text, values), but got ${kindOf(transaction)}.`,
  );
}

export function notInTransaction(detail: string): PulseBusError {
  return new PulseBusError(
    'INVALID_TRANSACTION',
    `The "transaction" is not an open transaction. ${detail} Pass the handle that your client gives to a transaction's callback, or a pg client after BEGIN, and await the send before the commit.`,
  );
}

export function abortedTransaction(): PulseBusError {
  return new PulseBusError(
    'INVALID_TRANSACTION',
    'An earlier statement of the transaction failed, so it can only roll back. Let that error through, or catch it outside a savepoint.',
  );
}
