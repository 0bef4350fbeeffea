// What the server and the page say to each other. They ship together, and it only grows.
// The page is compiled against this file, which must therefore import nothing.

/** Each answer has this header, by which the page tells it from those of middleware and proxies. */
export const OWN_ANSWER_HEADER = 'x-pulsebus-dashboard';

/** The answer to a request that was turned down, or that failed. */
export interface Failure {
  error: string;
  /** Whether an action may have taken effect all the same. */
  isUncertain?: boolean;
}

/** The requests that read, each with its parameters and its answer. */
export interface Reads {
  overview: { params: object; answer: Overview };
  letters: { params: LetterFilter & { cursor?: string; limit: number }; answer: LetterPage };
  letter: { params: LetterRef; answer: LetterDetail };
  groups: { params: LetterFilter & { cursor?: string }; answer: GroupPage };
  chains: { params: ChainFilter; answer: ChainSummary[] };
  /** `id` is a correlation id, or the id of any pulse of the chain. */
  chain: { params: { id: string }; answer: PulseNode[] };
  pending: { params: PendingQuery & { cursor?: string }; answer: Listing<PendingRow> };
  sagas: { params: SagaQuery & { cursor?: string }; answer: Listing<SagaRow> };
  saga: { params: SagaRef; answer: SagaDetail };
}

/** The requests that change something. */
export interface Actions {
  pause: { params: { flow: string }; answer: object };
  resume: { params: { flow: string }; answer: object };
  pauseEverywhere: { params: { flow: string }; answer: object };
  resumeEverywhere: { params: { flow: string }; answer: object };
  replay: { params: LetterRef; answer: { replayed: number } };
  discard: { params: LetterRef; answer: { discarded: number } };
  replayAll: { params: LetterChoice; answer: ReplayProgress & { job: Job } };
  discardAll: { params: LetterChoice; answer: { job: Job } };
  cancel: { params: PendingRef; answer: { count: number } };
  runNow: { params: PendingRef; answer: { count: number } };
}

/** Which dead letters an action on many takes. */
export type LetterChoice =
  | (LetterFilter & {
      /** Newer letters stay, since whoever confirmed has not seen them. */
      until: number;
      /** How many were confirmed. If more match, nothing is done. */
      most?: number;
    })
  | {
      /** The JSON of a list of `[storedFor, ids]`. */
      selected: string;
    };

export interface Listing<Row> {
  rows: Row[];
  /** The cursor of the next page, if there is one. */
  next?: string;
}

export interface Overview {
  /** Names the dashboard that answered. An action must quote it. */
  token: string;
  process: string;
  time: number;
  readOnly: boolean;
  state: 'new' | 'running' | 'stopping' | 'stopped';
  problems: string[];
  sent: number;
  sentRate: number;
  unrouted: number;
  refused: number;
  /** Dead letters in memory that never reached a flow. */
  unroutedLetters: number;
  /** False in the first second of watching, when each rate is still 0. */
  hasRates: boolean;
  /** Whether pulses have lately come too fast for each to be followed. */
  isSampled: boolean;
  flows: FlowRow[];
  replay?: ReplayProgress;
  /** The latest action on many dead letters. */
  job?: Job;
  /** Absent until the transport has answered, and while it does not. */
  fleet?: FleetFigures;
  /** Why there is no `fleet`. */
  fleetProblem?: string;
  hasTransport: boolean;
  /** The names of this bus's sagas, once it has started. */
  sagas: string[];
}

export interface FleetFigures {
  processes: ProcessRow[];
  flows: FleetFlowRow[];
}

export interface ProcessRow {
  id: string;
  name: string;
  startedAt: number;
  flows: string[];
  problems: string[];
}

export interface FleetFlowRow {
  name: string;
  waiting: number;
  delayed: number;
  running: number;
  deadLetters: number;
  oldestWaitingMs: number;
  paused: boolean;
  consumers: number;
  /** The error of its newest dead letter, whichever process met it. */
  lastError?: TimedError;
  /** The error of a pulse that waits for a retry, if one does. */
  retryError?: string;
}

export interface TimedError {
  /** Its name, code and message. */
  line: string;
  time: number;
}

/** Rates are in pulses a second. */
export interface FlowRow {
  name: string;
  kind: 'inline' | 'worker' | 'durable';
  paused: boolean;
  circuit?: 'closed' | 'open' | 'trial';
  rate: number;
  failureRate: number;
  queued: number;
  /** Absent if its queue has none. */
  capacity?: number;
  running: number;
  oldestWaitingMs: number;
  oldestRunningMs: number;
  /** Whether an attempt has run for longer than the bus's `stuckAfterMs`. */
  isRunningLong: boolean;
  failing: boolean;
  /** There for a saga. */
  stuckInstances?: number;
  lastError?: TimedError;
  medianMs?: number;
  p99Ms?: number;
  handled: number;
  retried: number;
  /** How many are kept now. Absent until the transport has counted its own. */
  deadLetters?: number;
  takes: Edge[];
  sends: Edge[];
}

export interface Edge {
  pulseType: string;
  rate: number;
}

export interface LetterFilter {
  flow?: string;
  reason?: string;
  /** Part of the pulse type, or of the error or a cause. Or a whole pulse id or correlation id. */
  text?: string;
  /** The `key` or the `family` of a group. */
  group?: string;
}

export interface LetterRef {
  /** The durable flow whose transport keeps it. Absent for a letter in memory. */
  storedFor?: string;
  id: string;
}

export interface LetterRow {
  ref: LetterRef;
  time: number;
  flow?: string;
  pulseType: string;
  reason: string;
  attempts: number;
  message: string;
  /** The error's name, code and message. */
  line: string;
}

/** The letters of one flow, pulse type and error. Errors that differ only in ids count as one. */
export interface LetterGroup extends Pick<LetterRow, 'flow' | 'pulseType' | 'line'> {
  key: string;
  /** The same for groups whose errors differ only in what may be an HTTP status. */
  family: string;
  count: number;
  newest: number;
  /** Whether some have another `line` than this one, which is the newest's. */
  isVaried: boolean;
}

/** The groups of a part of the letters. The page adds the parts up. */
export interface GroupPage extends Omit<LetterPage, 'letters'> {
  groups: LetterGroup[];
}

export interface LetterPage {
  /** Newest first. A search that ran out of time gives fewer than were asked for, and `next`. */
  letters: LetterRow[];
  /** The cursor from which to go on, if there are more to look at. */
  next?: string;
  examined: number;
  /** Why some of the transport's letters are missing, if they are. */
  problem?: string;
}

export interface LetterDetail extends LetterRow {
  pulseId: string;
  correlationId?: string;
  /** The error, then its causes. */
  errors: { name?: string; code?: string; message: string; stack?: string }[];
  /** Its last failed attempts, oldest first. */
  history: TimedError[];
  payload?: unknown;
}

export interface Job {
  /** Counts the jobs of one dashboard. */
  id: number;
  action: 'replay' | 'discard';
  /** How many letters it has taken. */
  count: number;
  /** How many it is to take. Absent while it looks for them. */
  total?: number;
  isDone: boolean;
  problem?: string;
}

export interface PendingQuery {
  flow?: string;
  state?: string;
  /** A whole pulse id, tag, correlation id or pulse type. */
  text?: string;
}

export interface PendingRef {
  flow: string;
  pulseId: string;
  /** As it was shown. A pulse that has moved on is left alone. */
  state: 'delayed' | 'waiting' | 'retrying' | 'running';
}

export interface PendingRow extends PendingRef {
  pulseType: string;
  correlationId: string;
  tag?: string;
  dueAt: number;
  attempts: number;
  line?: string;
}

export interface SagaQuery {
  name?: string;
  status?: string;
  /** A whole key. */
  text?: string;
}

export interface SagaRef {
  name: string;
  key: string;
}

export interface SagaRow extends SagaRef {
  status: 'running' | 'compensating' | 'stuck' | 'ended';
  timers: { name: string; dueAt: number }[];
  correlationId?: string;
  startedAt?: number;
  updatedAt?: number;
  undos: number;
  /** The dead letter that it is stuck on. */
  stuckOn?: { ref: LetterRef; line: string };
}

export interface SagaDetail extends SagaRow {
  /** There with `showPayloads`. */
  state?: unknown;
}

export interface ReplayProgress {
  replayed: number;
  isDone: boolean;
  problem?: string;
}

export interface ChainFilter {
  /** Part of a pulse type or of an error, or a whole pulse id or correlation id. */
  text?: string;
  flow?: string;
  /** With any value, only chains in which an attempt failed. */
  failed?: string;
}

export interface ChainSummary {
  correlationId: string;
  /** Of its first pulse. */
  pulseType: string;
  time: number;
  pulses: number;
  hasFailure: boolean;
  /** What came of its failures: the worst, if there were several. */
  ending?: 'dead letter' | 'failed' | 'not seen' | 'recovered';
}

/** A pulse of a chain. The page makes the tree, by `causationId`. */
export interface PulseNode {
  pulseId: string;
  causationId?: string;
  pulseType: string;
  time: number;
  sentBy?: string;
  delayMs?: number;
  steps: Step[];
  /** Whether sampling has left events out since this pulse was first seen. */
  mayHaveGaps: boolean;
}

/** One attempt of a flow, or the pulse's end as a dead letter. */
export interface Step {
  flow?: string;
  outcome: 'running' | 'succeeded' | 'failed' | 'postponed' | 'dead letter';
  attempt?: number;
  durationMs?: number;
  message?: string;
}
