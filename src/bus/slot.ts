import type { Attempt } from './attempt';

/**
 * Where one attempt runs. It serves the flow's next attempt too, so that no callbacks are made for
 * each promise that the flow returns.
 */
export class Slot {
  // Its neighbours among the runner's busy slots.
  older: Slot | undefined = undefined;
  newer: Slot | undefined = undefined;
  attempt: Attempt | undefined = undefined;
  timer: NodeJS.Timeout | undefined = undefined;
  /** Set only while someone listens for durations. */
  startedAt: number | undefined = undefined;

  readonly onValue: (value: unknown) => void;
  readonly onError: (error: unknown) => void;

  constructor(onSettled: (slot: Slot, failed: boolean, result: unknown) => void) {
    this.onValue = (value) => onSettled(this, false, value);
    this.onError = (error) => onSettled(this, true, error);
  }
}
