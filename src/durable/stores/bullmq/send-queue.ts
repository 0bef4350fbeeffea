import { Deque } from '../../../core/collections/deque';
import type { FlowQueue } from './flow-queue';
import { ADD_FUNCTIONS } from './internals';
import type { Settings } from './options';
import { SUBSCRIBERS } from './registry';
import { replicaShortfall } from './replicas';
import type { Progress, Requests } from './requests';
import { script } from './script';

// Groups are small and several are under way, so that Redis stores one while this process makes the next.
const MAX_GROUP_PULSES = 32;
const MAX_GROUP_LENGTH = 256 * 1024;
const MAX_GROUPS_IN_FLIGHT = 8;
/** The sends of a group share a deadline, so theirs may differ by no more than this. */
const MAX_GROUP_SPAN_MS = 50;

/** A pulse, ready for Redis. */
export interface OutgoingJob {
  readonly type: string;
  readonly text: string;
  readonly pulseId: string;
  readonly rank: number;
  readonly delayMs: number;
  /** Those of this bus that take it. */
  readonly queues: readonly FlowQueue[];
  readonly isPublished: boolean;
}

interface Turn {
  /** By `performance.now()`. */
  endedAt: number;
}

interface Send {
  readonly job: OutgoingJob;
  readonly turn: Turn;
  readonly resolve: (flows: number) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Takes the arguments of `argumentsOf`. Gives, for each pulse, the number of flows that have it, or
 * its own error's message.
 */
const storePulses = script<(number | string)[]>(
  'store',
  `${ADD_FUNCTIONS}
local root, now, windowMs, count = KEYS[1], ARGV[1], ARGV[2], ARGV[3]
local queues, answers = {}, {}
local function queuesFor(type, names)
  local found, isListed = {}, {}
  local function add(name)
    if isListed[name] then return end
    queues[name] = queues[name] or openQueue(root .. name .. ':', count)
    isListed[name], found[#found + 1] = true, queues[name]
  end
  for name in string.gmatch(names, '[^ *]+') do add(name) end
  if string.sub(names, 1, 1) == '*' then
    for _, name in ipairs(call('SMEMBERS', root .. '${SUBSCRIBERS}' .. type)) do add(name) end
  end
  return found
end
local at, route = 4, nil
local function store(names, name, rank, delay, pulseId, text)
  route = route or queuesFor(name, names)
  for _, queue in ipairs(route) do addJob(queue, name, text, pulseId, rank, delay, now, windowMs) end
  return #route
end
while at <= #ARGV do
  local names, name, rank, delay, length = unpack(ARGV, at, at + 4)
  at, route = at + 5, nil
  for _ = 1, tonumber(length) do
    local ok, answer = pcall(store, names, name, rank, delay, ARGV[at], ARGV[at + 1])
    if not ok then answer = type(answer) == 'table' and answer.err or tostring(answer) end
    -- The client looks for a new master when the whole command fails with this.
    if not ok and string.find(answer, 'READONLY') then return redis.error_reply(answer) end
    at, answers[#answers + 1] = at + 2, answer
  end
end
for _, queue in pairs(queues) do wakeConsumers(queue) end
return answers`,
);

/**
 * Stores pulses, in order. Those sent in one turn share round trips. A send's `sendTimeoutMs` runs
 * from the end of its turn, or from the last group that Redis stored, so a long burst does not fail.
 * The bus's `maxWaiting` limits how many wait here.
 */
export class SendQueue {
  readonly #waiting = new Deque<Send>();
  #turn: Turn | undefined;
  #inFlight = 0;
  #storedAt = 0;

  constructor(
    private readonly requests: Requests,
    private readonly settings: Settings,
  ) {}

  /** Gives the number of flows that have it. */
  add(job: OutgoingJob): Promise<number> {
    const turn = (this.#turn ??= this.#beginTurn());
    return new Promise((resolve, reject) => this.#waiting.push({ job, turn, resolve, reject }));
  }

  #beginTurn(): Turn {
    const turn = { endedAt: Infinity };
    process.nextTick(() => {
      turn.endedAt = performance.now();
      this.#turn = undefined;
      this.#flush();
    });
    return turn;
  }

  #flush(): void {
    while (this.#inFlight < MAX_GROUPS_IN_FLIGHT) {
      const first = this.#waiting.peek();
      if (!first || first.turn === this.#turn) return;
      void this.#store(this.#takeGroup(this.#timedFrom(first) + MAX_GROUP_SPAN_MS));
    }
  }

  #timedFrom({ turn }: Send): number {
    return Math.max(turn.endedAt, this.#storedAt);
  }

  #takeGroup(latest: number): Send[] {
    const group: Send[] = [];
    for (let length = 0; group.length < MAX_GROUP_PULSES && length < MAX_GROUP_LENGTH;) {
      const next = this.#waiting.peek();
      if (!next || next.turn.endedAt > latest) break;
      length += next.job.text.length;
      group.push(this.#waiting.shift()!);
    }
    return group;
  }

  async #store(group: readonly Send[]): Promise<void> {
    const { requests } = this;
    const fail = ({ job, reject }: Send, cause: unknown): void =>
      reject(requests.failure(`store ${job.type}`, cause));
    const leftMs = this.#timedFrom(group.at(-1)!) + this.settings.sendTimeoutMs - performance.now();
    if (leftMs <= 0) {
      const cause = requests.timeout();
      return group.forEach((send) => fail(send, cause));
    }
    this.#inFlight++;
    try {
      // Node keeps a list of timers for each distinct delay, so a whole number is cheaper.
      const answers = await requests.runWithin(Math.ceil(leftMs), (at) => this.#write(group, at));
      this.#storedAt = performance.now();
      for (const [index, answer] of answers.entries()) {
        if (typeof answer === 'number') succeed(group[index]!, answer);
        else fail(group[index]!, new Error(answer));
      }
    } catch (cause) {
      for (const send of group) fail(send, cause);
    }
    this.#inFlight--;
    this.#flush();
  }

  async #write(group: readonly Send[], progress: Progress): Promise<(number | string)[]> {
    const { client } = this.requests;
    const { prefix, duplicateWindowMs, minReplicas } = this.settings;
    const args = argumentsOf(group, duplicateWindowMs);
    const answers = await storePulses(client, `${prefix}:`, args);
    // The script writes even for a duplicate, so the wait also covers the send that it repeats.
    while (minReplicas > 0 && !progress.hasEnded) {
      progress.obstacle = await replicaShortfall(client, minReplicas);
      if (!progress.obstacle) break;
    }
    return answers;
  }
}

function succeed({ job, resolve }: Send, flows: number): void {
  if (job.delayMs === 0) for (const queue of job.queues) queue.backlog++;
  resolve(flows);
}

/**
 * The time, the duplicate window and the number of pulses. Then, for each run of like pulses: their
 * queues (after a `*` if subscribers get them too), type, rank, delay and number, and each id and text.
 */
function argumentsOf(group: readonly Send[], duplicateWindowMs: number): (string | number)[] {
  const args: (string | number)[] = [Date.now(), duplicateWindowMs, group.length];
  let previous: OutgoingJob | undefined;
  let lengthAt = 0;
  for (const { job } of group) {
    if (!previous || !areAlike(previous, job)) {
      const names = (job.isPublished ? '*' : '') + job.queues.map(({ name }) => name).join(' ');
      lengthAt = args.push(names, job.type, job.rank, job.delayMs, 0) - 1;
    }
    (args[lengthAt] as number)++;
    args.push(job.pulseId, job.text);
    previous = job;
  }
  return args;
}

function areAlike(a: OutgoingJob, b: OutgoingJob): boolean {
  return (
    a.type === b.type &&
    a.rank === b.rank &&
    a.delayMs === b.delayMs &&
    a.isPublished === b.isPublished &&
    a.queues.length === b.queues.length &&
    a.queues.every((queue, index) => queue === b.queues[index])
  );
}
