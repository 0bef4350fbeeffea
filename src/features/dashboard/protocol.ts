// What the server and the page say to each other. They ship together, so none of it is public.
// The page is compiled against this file, which must therefore import nothing.

/** The requests that read, each with its parameters and its answer. */
export interface Reads {
  overview: { params: object; answer: Overview };
  letters: { params: LetterFilter & { cursor?: string; limit: number }; answer: LetterPage };
  letter: { params: LetterRef; answer: LetterDetail };
  chains: { params: object; answer: ChainSummary[] };
  chain: { params: { id: string }; answer: PulseNode[] };
}

/** The requests that change something. */
export interface Actions {
  pause: { params: { flow: string }; answer: object };
  resume: { params: { flow: string }; answer: object };
  replay: { params: LetterRef; answer: { replayed: number } };
  /** Letters newer than `until` stay, since whoever confirmed has not seen them. */
  replayAll: { params: LetterFilter & { until: number }; answer: ReplayProgress };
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
  /** Part of the pulse type or of the error's message, or a whole pulse id or correlation id. */
  text?: string;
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
  payload?: unknown;
}

export interface ReplayProgress {
  replayed: number;
  isDone: boolean;
  problem?: string;
}

export interface ChainSummary {
  correlationId: string;
  /** Of its first pulse. */
  pulseType: string;
  time: number;
  pulses: number;
  hasFailure: boolean;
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
}

/** One attempt of a flow, or the pulse's end as a dead letter. */
export interface Step {
  flow?: string;
  outcome: 'running' | 'succeeded' | 'failed' | 'dead letter';
  attempt?: number;
  durationMs?: number;
  message?: string;
}
