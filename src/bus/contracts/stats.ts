/** One flow's counts, in pulses. */
export interface FlowStats {
  /** Waiting for a first attempt, or for another. */
  queued: number;
  running: number;
  handled: number;
  /** Failed attempts that another was to follow. */
  retried: number;
  deadLettered: number;
}

/** The bus's counts since it was made. */
export interface BusStats {
  /** Pulses accepted. */
  sent: number;
  /** Those of them that matched no flow. */
  unrouted: number;
  /** By the flow's name. */
  flows: Record<string, FlowStats>;
}

/** How one flow is doing. */
export interface FlowHealth {
  paused: boolean;
  /** There only if the flow has a `circuitBreaker`. */
  circuit?: 'closed' | 'open' | 'trial';
  /** How long its oldest pulse has waited for a first attempt, or 0 if none waits. */
  oldestWaitingMs: number;
  /** Pulses whose place a later one took, under `debounce`. */
  superseded: number;
  /** Pulses that were cancelled. */
  cancelled?: number;
  /** How long its longest running attempt has run, or 0 if none runs. */
  oldestRunningMs?: number;
  /** Whether its last attempt in this process failed, or a pulse in memory waits for a retry. */
  failing?: boolean;
  /** There once an attempt has failed in this process. It stays when the flow recovers. */
  lastError?: FlowError;
}

/** What a failed attempt threw. */
export interface FlowError {
  name: string;
  /** At most 1,000 characters. */
  message: string;
  code?: string;
  time: Date;
}

/** Whether the bus does its job, and if not, why. */
export interface BusHealth {
  /** Whether it is running, with no problem. */
  ok: boolean;
  state: 'new' | 'running' | 'stopping' | 'stopped';
  /** One sentence each: a stuck flow, one that keeps failing, an open circuit, a transport or an audit trail that fails. */
  problems: string[];
  /** Sends that were rejected because the bus was full or closed, or its transport failed. */
  refused: number;
  /** How often a durable flow did not take a pulse that this bus sent, since it had had it. */
  duplicates?: number;
  /** By the flow's name. */
  flows: Record<string, FlowHealth>;
  /** By the schedule's name. There only if the bus has schedules. */
  schedules?: Record<string, ScheduleHealth>;
  /** By the saga's name. There only once a bus that has sagas has started. */
  sagas?: Record<string, SagaHealth>;
}

/** How one saga is doing. */
export interface SagaHealth {
  /** Its instances, in all processes, that are held up by a dead letter. It may be a second old. */
  stuck: number;
  /** Pulses that this process ignored because their instance had ended. */
  late: number;
  /** Pulses that this process ignored under `ifMissing: 'ignore'`. */
  missing: number;
}

/** How one schedule is doing in this process. */
export interface ScheduleHealth {
  sent: number;
  /** Ticks that came while an earlier send waited, that the clock jumped over, or whose send failed. */
  skipped: number;
  /** `undefined` unless the schedule is running. */
  nextDueAt: Date | undefined;
}
