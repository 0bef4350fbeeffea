import { messageOf } from '../../core/describe';
import { innerMessagesOf, textFieldOf } from '../../core/thrown';
import type { FlowError } from '../contracts/stats';
import type { Work } from '../delivery/attempt';
import type { FlowState } from '../delivery/lane';

/** So many different pulses must fail in a row to show that the fault is not that of one bad pulse. */
const PULSES_FOR_OUTAGE = 3;
const MAX_TEXT_LENGTH = 1000;
/** Where a thrown object says what went wrong. Its other fields may hold a request or a secret. */
const TELLING_FIELDS = ['status', 'statusCode', 'statusText', 'error', 'reason', 'title', 'detail'];

/** Failures with no success between them. Its times are by `performance.now()`. */
interface Streak {
  /** How many pulses the flow had handled when it began. It is over once that has grown. */
  readonly handled: number;
  readonly pulseIds: Set<string>;
  readonly since: number;
  /** The last failure, or the last retry that it made due. */
  until: number;
}

/** Follows one flow's failed attempts, for `health()`. An attempt that succeeds costs it nothing. */
export class FailureWatch {
  lastError: FlowError | undefined;
  #streak: Streak | undefined;

  constructor(private readonly flow: FlowState) {}

  /** Whether no pulse has been handled since an attempt failed. */
  get isFailing(): boolean {
    return this.#streak?.handled === this.flow.handled;
  }

  /** @param pauseMs Until the pulse's retry, or 0 if none follows. */
  note({ envelope }: Work, error: unknown, pauseMs: number): void {
    const now = performance.now();
    if (!this.isFailing)
      this.#streak = { handled: this.flow.handled, pulseIds: new Set(), since: now, until: now };
    const streak = this.#streak!;
    if (streak.pulseIds.size < PULSES_FOR_OUTAGE) streak.pulseIds.add(envelope.pulse.pulseId);
    streak.until = Math.max(streak.until, now + pauseMs);
    this.lastError = flowErrorOf(error);
  }

  /**
   * Whether several pulses have failed, and none has been handled, for `ms`. That lapses `ms` after
   * the last failure, or a flow that gets no more pulses could never recover.
   */
  hasOutageOf(ms: number): boolean {
    if (!this.isFailing) return false;
    const { pulseIds, since, until } = this.#streak!;
    const now = performance.now();
    return (
      pulseIds.size === PULSES_FOR_OUTAGE && Math.min(now, until) - since >= ms && now < until + ms
    );
  }
}

/** Keeps only text, since the error itself may hold a payload, a socket or a secret. */
function flowErrorOf(error: unknown): FlowError {
  const code = textOf(error, 'code');
  return {
    name: textOf(error, 'name') ?? 'Error',
    message: summaryOf(error).slice(0, MAX_TEXT_LENGTH),
    ...(code !== undefined && { code }),
    time: new Date(),
  };
}

/** Node's own error for a refused connection is an `AggregateError` with no message. */
function summaryOf(error: unknown): string {
  const message = textOf(error, 'message');
  if (message) return message;
  const told = TELLING_FIELDS.flatMap((field) => {
    const text = textOf(error, field);
    return text ? `${field}: ${text}` : [];
  });
  return [...told, innerMessagesOf(error)].filter(Boolean).join(', ') || messageOf(error);
}

function textOf(error: unknown, field: string): string | undefined {
  return textFieldOf(error, field)?.slice(0, MAX_TEXT_LENGTH);
}
