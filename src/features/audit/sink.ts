import type { Entry } from './entry';

/** Where a trail's lines go. It is given one group of them at a time. */
export interface Sink {
  /** Completes "The audit trail …", in messages. */
  readonly label: string;
  /** Why it cannot write at the moment, where `write` does not tell. */
  readonly problem?: string | undefined;
  /** Whether it will never write again. */
  readonly isBroken?: boolean;
  /**
   * Writes the first of `entries`, and as many more as suit it, and gives how many. It marks any
   * that it can never write with `fail`. To reject says that none was written, and asks for a retry.
   */
  write(entries: readonly Entry[]): Promise<number>;
  /** Writes what it can without waiting, since the process is ending. */
  exit?(entries: readonly Entry[]): void;
  close(): Promise<void>;
}
