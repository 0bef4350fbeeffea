import { messageOf } from '../../../core/describe';
import type { Fault } from '../../store/store';

/** The SQLSTATE codes that the transport tells apart. */
export const NO_TRANSACTION = '25P01';
export const ABORTED_TRANSACTION = '25P02';
export const NO_PRIVILEGE = '42501';
export const READ_ONLY = '25006';
export const LOCK_TIMEOUT = '55P03';
/** Raised by `pulsebus_finish`. */
export const CLAIM_LOST = 'PB001';
const MISSING_OBJECT = ['3F000', '42P01', '42883'];
/** A serialization failure and a deadlock: the same work may pass when it is tried again. */
const CONFLICTS = ['40001', '40P01', 'P2034'];
/** The server answers, but cannot do the work now. 57014 is a statement that was cancelled. */
const UNABLE = [READ_ONLY, LOCK_TIMEOUT, '57014'];

const LOST_CODE =
  /^(08...|57P0[1-35]|25P0[34]|53300|E(CONN\w+|PIPE|TIMEDOUT|HOSTUNREACH|NETUNREACH|NOTFOUND|AI_AGAIN)|CONNECTION_\w+|P10(01|17))$/;
/** node-postgres and TypeORM give these no code. */
const LOST_MESSAGE =
  /Connection terminated|is not queryable|timeout exceeded when trying to conn|Query read timeout|Database connection provided by a query runner was already released|Query runner already released/;

export interface DriverError extends Error {
  readonly code?: string;
}

interface Wrapper {
  readonly code?: unknown;
  readonly originalCode?: unknown;
  readonly originalMessage?: string;
  readonly cause?: Wrapper;
  readonly driverError?: Wrapper;
  readonly errors?: Wrapper[];
  readonly meta?: { readonly driverAdapterError?: Wrapper };
}

/**
 * The message and code of the driver's own error, and nothing else. What ORMs wrap round it holds
 * the statement's values, and what pools add to it holds the password.
 */
export function driverErrorOf(error: unknown): DriverError {
  let inner = error as Wrapper | undefined;
  for (let depth = 0; depth < 8; depth++) {
    const { driverError, meta, cause, errors } = inner ?? {};
    const next = driverError ?? meta?.driverAdapterError ?? cause ?? errors?.[0];
    if (!next) break;
    inner = next;
  }
  const code = inner?.originalCode ?? inner?.code ?? (error as Wrapper | undefined)?.code;
  const copy = new Error(inner?.originalMessage ?? messageOf(inner));
  return Object.assign(copy, typeof code === 'string' && { code });
}

export function isConnectionLost(error: unknown): boolean {
  const { code = '', message } = driverErrorOf(error);
  return LOST_CODE.test(code) || LOST_MESSAGE.test(message);
}

/** Whether it has an SQLSTATE. Prisma's own codes look like one. */
export function isFromServer(error: unknown): boolean {
  return /^(?!P[1-9])[\dA-Z]{5}$/.test(driverErrorOf(error).code ?? '');
}

export function isConflict(error: unknown): boolean {
  return CONFLICTS.includes(driverErrorOf(error).code ?? '');
}

export function faultOf(error: unknown, schema: string): Fault {
  const cause = driverErrorOf(error);
  const { code = '' } = cause;
  if (isConflict(cause)) return { kind: 'conflict', cause };
  if (isConnectionLost(cause) || UNABLE.includes(code)) return { kind: 'away', cause };
  if (code === NO_PRIVILEGE) return { kind: 'refused', cause, advice: grantAdvice(schema) };
  const advice = `Check that this is the transport's database, and that schema "${schema}" is still there.`;
  return { kind: 'refused', cause, advice: MISSING_OBJECT.includes(code) ? advice : undefined };
}

/** A role that only sends in transactions needs the first two. */
export function grantAdvice(schema: string): string {
  return `Run: GRANT USAGE ON SCHEMA "${schema}" TO <role>; GRANT EXECUTE ON ALL ROUTINES IN SCHEMA "${schema}" TO <role>; GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA "${schema}" TO <role>;`;
}
