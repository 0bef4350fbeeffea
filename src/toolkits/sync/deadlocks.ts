// Finds pumps that wait for themselves or for each other. A callback may call `send` without awaiting
// it, which is no deadlock, and an async context cannot tell the two apart. An async stack trace can.
import { PulseBusError } from '../../core/errors';
import { noop } from '../../core/promises';
import { asyncCallers } from './async-callers';
import { setInterval, clearInterval, setImmediate } from '../../core/real-timers';

// A stack trace is slow to take, so waits are traced on a timer, a limited number at a time.
const CHECK_INTERVAL_MS = 100;
const TRACES_PER_CHECK = 100;

let pumpCount = 0;

/** A pump, as the deadlock check sees it. */
export class WatchedPump {
  /** The name that `run` has in a stack trace. */
  readonly name = `pulsebus pump ${++pumpCount}`;
  /** Set while the pump waits for something that it can go on without. */
  stopWaiting: (() => void) | undefined;
  /** The pump must run all of its work through this. */
  readonly run = async <Result>(work: () => Result): Promise<Awaited<Result>> => await work();

  constructor() {
    Object.defineProperty(this.run, 'name', { value: this.name });
  }
}

interface WatchOptions {
  /** The wait ends by itself, so a cycle through it is not refused. */
  readonly hasTimeout: boolean;
  readonly onRefused: () => void;
}

/** One call of `send` or `drain` that is waiting for `pump`. */
interface Wait extends WatchOptions {
  readonly pump: WatchedPump;
  /** The functions that awaited the call when it was last traced. */
  callers: readonly string[];
  resume: (reason: 'settled' | 'trace' | 'deadlock') => void;
}

/** In the order that they will be traced. */
const waits = new Set<Wait>();
/**
 * The waits that a pump's running work was awaiting at the last check. One is kept for each pair of
 * pumps.
 */
let blocking: Wait[] = [];
let timer: NodeJS.Timeout | undefined;
/** Until every wait has been traced, the timer keeps the process alive to report a deadlock. */
let checksOwed = 0;

/**
 * Gives `result`, or rejects with `DEADLOCK` if `pump` is waiting for whoever awaits the result.
 */
export async function watchForDeadlock<Result>(
  result: Promise<Result>,
  pump: WatchedPump,
  { hasTimeout, onRefused }: WatchOptions,
): Promise<Result> {
  const wait: Wait = { pump, hasTimeout, onRefused, callers: [], resume: noop };
  const onSettled = (): void => {
    remove(wait);
    wait.resume('settled');
  };
  add(wait);
  result.then(onSettled, onSettled);
  while (waits.has(wait)) {
    const reason = await new Promise((resolve) => (wait.resume = resolve));
    if (reason === 'trace') wait.callers = asyncCallers();
    if (reason === 'deadlock') throw deadlockError();
  }
  return await result;
}

function add(wait: Wait): void {
  waits.add(wait);
  checksOwed = Math.ceil(waits.size / TRACES_PER_CHECK);
  (timer ??= setInterval(trace, CHECK_INTERVAL_MS)).ref();
}

function remove(wait: Wait): void {
  waits.delete(wait);
  if (waits.size > 0) return;
  clearInterval(timer);
  timer = undefined;
  blocking = [];
}

function trace(): void {
  const batch: Wait[] = [];
  for (const wait of waits) if (batch.push(wait) === TRACES_PER_CHECK) break;
  for (const wait of batch) {
    waits.delete(wait);
    waits.add(wait);
  }
  const traced = new Set([...blocking, ...batch]);
  for (const wait of traced) wait.resume('trace');
  if (--checksOwed <= 0) timer?.unref();
  // Each wait takes its own trace in a microtask.
  setImmediate(() => breakCycle([...traced].filter((wait) => waits.has(wait))));
}

function breakCycle(traced: readonly Wait[]): void {
  const graph = graphOf(traced);
  blocking = [...graph.values()].flatMap((edges) => [...edges.values()]);
  const cycle = findCycle(graph, (wait) => !wait.hasTimeout) ?? findCycle(graph, () => true);
  if (!cycle) return;
  const yielding = cycle.find(({ pump }) => pump.stopWaiting);
  const last = cycle.at(-1)!;
  if (yielding) {
    yielding.pump.stopWaiting!();
  } else if (cycle.every((wait) => !wait.hasTimeout)) {
    remove(last);
    last.onRefused();
    last.resume('deadlock');
  } else {
    return;
  }
  // The other waits may form another cycle.
  timer?.ref();
}

/** For each pump's name: the pumps that its work waits for, and by which wait. */
type Graph = Map<string, Map<WatchedPump, Wait>>;

function graphOf(traced: readonly Wait[]): Graph {
  const graph: Graph = new Map();
  for (const wait of traced) {
    for (const name of wait.callers.filter((caller) => caller.startsWith('pulsebus pump '))) {
      const edges = graph.get(name) ?? new Map<WatchedPump, Wait>();
      graph.set(name, edges);
      if (edges.get(wait.pump)?.hasTimeout !== false) edges.set(wait.pump, wait);
    }
  }
  return graph;
}

function findCycle(graph: Graph, counts: (wait: Wait) => boolean): Wait[] | undefined {
  const visited = new Set<string>();
  const search = (names: string[], path: Wait[]): Wait[] | undefined => {
    const name = names.at(-1)!;
    const start = names.indexOf(name);
    if (start < path.length) return path.slice(start);
    if (visited.has(name)) return undefined;
    visited.add(name);
    for (const wait of graph.get(name)?.values() ?? []) {
      const cycle = counts(wait) && search([...names, wait.pump.name], [...path, wait]);
      if (cycle) return cycle;
    }
    return undefined;
  };
  for (const name of graph.keys()) {
    const cycle = search([name], []);
    if (cycle) return cycle;
  }
  return undefined;
}

function deadlockError(): PulseBusError {
  return new PulseBusError(
    'DEADLOCK',
    "A pump's callback awaits send() or drain() of its own pump, or of a pump that waits for it. Use post(), or do not await the call.",
  );
}
