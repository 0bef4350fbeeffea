import type { BusView } from '../../../bus/view';
import { Deadline } from '../../../core/deadline';
import { messageOf } from '../../../core/describe';
import { HttpError, type Params } from '../http';
import type { Job, LetterFilter, ReplayProgress } from '../protocol';
import type { ChosenIds, KeptLetters } from './kept-letters';
import { search } from './list';

/** A job that takes longer goes on after its request has been answered. */
const MAX_WAIT_MS = 500;

export type Choice = ChosenIds | { filter: LetterFilter; until: number; most: number };

interface JobListener {
  began(): void;
  ended(job: Job): void;
}

/** Replays or discards many dead letters, one job at a time. */
export class Jobs {
  latest: Job | undefined;

  constructor(
    private readonly bus: BusView,
    private readonly letters: KeptLetters,
  ) {}

  async begin(action: Job['action'], choice: Choice, listener: JobListener): Promise<Job> {
    if (this.latest?.isDone === false)
      throw new HttpError(409, `Another ${this.latest.action} is under way. Wait for it to end.`);
    this.bus.checkOpen();
    const job: Job = { id: (this.latest?.id ?? 0) + 1, action, count: 0, isDone: false };
    this.latest = job;
    listener.began();
    const ended = this.#run(job, choice)
      .catch((error: unknown) => (job.problem = messageOf(error)))
      .then(() => {
        job.isDone = true;
        listener.ended(job);
      });
    const deadline = new Deadline().limit({ timeoutMs: MAX_WAIT_MS });
    await deadline.meets(ended).finally(() => deadline.release());
    return job;
  }

  /** The ids are fixed first, so that a letter which fails again is not taken twice. */
  async #run(job: Job, choice: Choice): Promise<void> {
    const chosen = choice instanceof Map ? choice : await this.#choose(choice.filter, choice.until);
    job.total = [...chosen.values()].reduce((sum, ids) => sum + ids.length, 0);
    if ('most' in choice && job.total > choice.most)
      throw new Error(`${job.total} match now, and only ${choice.most} were confirmed.`);
    await this.letters.change(job.action, chosen, true, (count) => (job.count += count));
  }

  /** Oldest first. */
  async #choose(filter: LetterFilter, until: number): Promise<ChosenIds> {
    const chosen: ChosenIds = new Map();
    let cursor: string | undefined;
    do {
      this.bus.checkOpen();
      const { found, next, problem } = await search(this.letters, filter, cursor);
      if (problem) throw new Error(problem);
      for (const { ref, time } of found) {
        if (!chosen.has(ref.storedFor)) chosen.set(ref.storedFor, []);
        if (time.getTime() <= until) chosen.get(ref.storedFor)!.push(ref.id);
      }
      cursor = next;
    } while (cursor);
    for (const ids of chosen.values()) ids.reverse();
    return chosen;
  }
}

export function replayProgressOf({ count, isDone, problem }: Job): ReplayProgress {
  return { replayed: count, isDone, problem };
}

export function filterOf(params: Params): LetterFilter {
  const [flow, reason, text, group] = ['flow', 'reason', 'text', 'group'].map((name) =>
    params.optional(name),
  );
  return { flow, reason, text, group };
}

export function choiceOf(params: Params): Choice {
  const selected = params.optional('selected');
  if (selected !== undefined) return parseSelected(selected);
  const numberOf = (name: string): number => params.number(name, 0, Number.MAX_SAFE_INTEGER);
  const most = params.optional('most') ? numberOf('most') : Infinity;
  return { filter: filterOf(params), until: numberOf('until'), most };
}

function parseSelected(text: string): ChosenIds {
  const isText = (value: unknown): boolean => typeof value === 'string';
  try {
    const entries = JSON.parse(text) as [string, string[]][];
    if (entries.every(([flow, ids]) => isText(flow) && ids.every(isText)))
      return new Map(entries.map(([flow, ids]) => [flow || undefined, ids]));
  } catch {
    // It is refused below.
  }
  throw new HttpError(400, '"selected" takes the JSON of a list of [storedFor, ids].');
}
