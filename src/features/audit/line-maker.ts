import type { DeadLetter } from '../../bus/contracts/dead-letter';
import type { ActionReport } from '../../bus/contracts/pulse-place';
import { messageOf } from '../../core/describe';
import { immediate } from '../../core/options';
import { copyLoggable, unreadable } from '../logging/loggable';
import { redactor } from '../logging/redaction';
import { isOrExtends, nameOf, typeOf, type Pulse, type PulseType } from '../../pulse/pulse';
import type { Line } from './entry';
import type { AuditOptions } from './options';

const MAX_CONTEXT_SIZE = 65_536;
/** For ids, names and error messages. */
const MAX_TEXT_LENGTH = 8192;
/** About what a line takes besides its payload and context. */
const FRAME_SIZE = 256;
/** How many of an `AggregateError`'s errors a dead letter's line describes. */
const MAX_ERRORS = 10;

/** Where a pulse stands in its chain. */
export interface Causes {
  readonly correlationId?: string | undefined;
  readonly causationId?: string | undefined;
  readonly headers?: Readonly<Record<string, string>> | undefined;
}

/** Chooses the pulses that a trail records, and makes its lines: copies, redacted and of bounded size. */
export class LineMaker {
  readonly #include: AuditOptions['include'];
  readonly #context: AuditOptions['context'];
  readonly #redact: ((data: unknown) => void) | undefined;

  constructor({ include, context, redact }: AuditOptions) {
    this.#include = include;
    this.#context = context;
    this.#redact = redact && redactor(redact);
  }

  includesType(type: PulseType): boolean {
    const include = this.#include;
    return typeof include !== 'object' || include.some((base) => isOrExtends(type, base));
  }

  /** Throws what the user's test throws. */
  includes(pulse: Pulse): boolean {
    return typeof this.#include !== 'function' || immediate('include', this.#include(pulse));
  }

  /** Call it in the sender's async context. */
  ofPulse(pulse: Pulse, causes: Causes, delayMs = 0): Line {
    const fields = identify('Pulse', pulse, causes);
    const context = this.#context && copyLoggable(readContext(this.#context), MAX_CONTEXT_SIZE);
    const payload = copyLoggable(pulse);
    const headers = headersOf(causes);
    if (headers) fields.headers = headers.headers;
    if (delayMs > 0) fields.delayMs = delayMs;
    if (context) fields.context = context.value;
    if (payload.isTruncated || context?.isTruncated) fields.truncated = true;
    fields.payload = payload.value;
    if (this.#redact) {
      // A path may start in the payload or, as pino's own do, at the top of the line.
      const top = {
        payload: payload.value,
        ...(context && { context: context.value }),
        ...headers,
      };
      this.#redact(payload.value);
      this.#redact(top);
      Object.assign(fields, top);
    }
    return { fields, size: FRAME_SIZE + payload.size + (context?.size ?? 0) + sizeOf(headers) };
  }

  /** Call it in the async context of whoever acted. A command's report says by itself who that was. */
  ofAction(report: ActionReport): Line {
    const context = this.#context && !report.command && { context: readContext(this.#context) };
    const { value, size } = copyLoggable({ ...report, ...context }, MAX_CONTEXT_SIZE);
    this.#redact?.(value);
    return { fields: { msg: 'Action', ...(value as object) }, size: FRAME_SIZE + size };
  }

  ofDeadLetter({ pulse, flow, reason, attempts, error }: DeadLetter, causes: Causes): Line {
    const summary = error === undefined ? undefined : summaryOf(error);
    const errors = nestedErrorsOf(error)?.map(summaryOf);
    const top = {
      ...headersOf(causes),
      error: summary && { ...summary, ...(errors && { errors }) },
    };
    const size = FRAME_SIZE + sizeOf(top);
    this.#redact?.(top);
    // Whoever hides the message of an error does not want those of its parts shown in its place.
    if (top.error?.errors && top.error.message !== summary?.message) delete top.error.errors;
    const outcome = { flow: cut(flow), reason, attempts, ...top };
    return { fields: { ...identify('Dead letter', pulse, causes), ...outcome }, size };
  }
}

function identify(msg: string, pulse: Pulse, causes: Causes): Line['fields'] {
  return {
    msg,
    pulseType: cut(nameOf(typeOf(pulse))),
    pulseId: cut(pulse.pulseId),
    pulseTime: pulse.pulseTime,
    correlationId: cut(causes.correlationId),
    causationId: cut(causes.causationId),
  };
}

function headersOf({ headers }: Causes): { headers: object } | undefined {
  return headers && Object.keys(headers).length > 0 ? { headers: { ...headers } } : undefined;
}

function sizeOf(fields: object | undefined): number {
  return fields ? JSON.stringify(fields).length : 0;
}

/** The first errors of an `AggregateError`, whose own message is often empty. */
function nestedErrorsOf(error: unknown): unknown[] | undefined {
  try {
    const { name, errors } = error as AggregateError;
    const isAggregate = name === 'AggregateError' || error instanceof AggregateError;
    return isAggregate ? (errors as unknown[]).slice(0, MAX_ERRORS) : undefined;
  } catch {
    return undefined;
  }
}

/** A `context` that fails costs its own field, not the line or the pulse. */
function readContext(context: () => unknown): unknown {
  try {
    return immediate('context', context());
  } catch (error) {
    return unreadable(error);
  }
}

/** An error's other fields are left out, since they often hold the request that failed. */
function summaryOf(error: unknown): { name?: string; code?: string; message: string } {
  const message = cut(messageOf(error))!;
  try {
    const { name, code } = Object(error) as Record<string, unknown>;
    return { name: cut(name), code: cut(code), message };
  } catch {
    return { message };
  }
}

function cut(text: unknown): string | undefined {
  if (typeof text !== 'string') return undefined;
  return text.length > MAX_TEXT_LENGTH ? text.slice(0, MAX_TEXT_LENGTH) : text;
}
