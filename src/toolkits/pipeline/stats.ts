/** Where the items given to one step stand. Each is in exactly one of the five counts. */
export interface StageStats {
  name: string;
  queued: number;
  running: number;
  done: number;
  /** Skipped by `onError`, or the one that ended the run. */
  failed: number;
  /** Discarded or cut short, because the run was cancelled or failed. */
  cancelled: number;
}

/** A snapshot of a run. */
export interface PipelineStats {
  /** In the order written, the steps of branches included. */
  stages: StageStats[];
}
