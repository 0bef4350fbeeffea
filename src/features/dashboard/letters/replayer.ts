import type { BusView } from '../../../bus/view';
import { Deadline } from '../../../core/deadline';
import { messageOf } from '../../../core/describe';
import { logFieldsOf } from '../../../pulse/pulse';
import { HttpError } from '../http';
import type { LetterFilter, LetterRef, ReplayProgress } from '../protocol';
import { matcherOf } from './describe';
import { MAX_CHUNK, type KeptLetter, type LetterSources } from './sources';

/** A replay that takes longer goes on after its request has been answered. */
const MAX_WAIT_MS = 500;

interface ReplayListener {
  began(): void;
  ended(progress: ReplayProgress): void;
}

/** Sends dead letters to their flows again. */
export class Replayer {
  /** Of the latest `replayAll`. */
  progress: ReplayProgress | undefined;

  constructor(
    private readonly bus: BusView,
    private readonly sources: LetterSources,
  ) {}

  /** Gives the fields that name the letter in a log line, or nothing if it was gone. */
  async replayOne(ref: LetterRef): Promise<object | undefined> {
    const { sources } = this;
    this.bus.checkOpen();
    const { letter } = (await sources.find(ref)) ?? {};
    if (!letter) return undefined;
    const replayed =
      ref.storedFor === undefined
        ? this.bus.replay((entry) => sources.idOf(entry) === ref.id)
        : await sources.replay(ref.storedFor, { ids: [ref.id] });
    return replayed > 0 ? { flow: letter.flow, ...logFieldsOf(letter.pulse) } : undefined;
  }

  /** Replays the letters that match, and are no newer than `until`, each once and oldest first. */
  async replayAll(
    filter: LetterFilter,
    until: number,
    listener: ReplayListener,
  ): Promise<ReplayProgress> {
    if (this.progress?.isDone === false)
      throw new HttpError(409, 'Another replay is under way. Wait for it to end.');
    this.bus.checkOpen();
    const progress: ReplayProgress = (this.progress = { replayed: 0, isDone: false });
    const matches = matcherOf(filter);
    listener.began();
    const ended = this.#run(filter.flow, (kept) => kept.time <= until && matches(kept), progress)
      .catch((error: unknown) => (progress.problem = messageOf(error)))
      .then(() => {
        progress.isDone = true;
        listener.ended(progress);
      });
    const deadline = new Deadline().limit({ timeoutMs: MAX_WAIT_MS });
    await deadline.meets(ended).finally(() => deadline.release());
    return progress;
  }

  async #run(
    onlyFlow: string | undefined,
    isChosen: (kept: KeptLetter) => boolean,
    progress: ReplayProgress,
  ): Promise<void> {
    const { sources } = this;
    progress.replayed += this.bus.replay((entry) => isChosen(sources.fromMemory(entry)));
    for (const flow of sources.durableFlows(onlyFlow)) {
      // The ids are fixed first, since positions shift as letters leave, fail again and come back.
      const ids = await sources.ids(flow, Infinity, 0);
      while (ids.length > 0) {
        this.bus.checkOpen();
        const letters = await sources.read(flow, ids.splice(-MAX_CHUNK).reverse());
        const chosen = letters.filter(isChosen).map(({ ref }) => ref.id);
        if (chosen.length > 0)
          progress.replayed += await sources.replay(flow, { ids: chosen, isUnguarded: true });
      }
    }
  }
}
