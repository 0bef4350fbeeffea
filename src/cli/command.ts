/** The exit codes of every command. */
export const EXIT = { ok: 0, failed: 1, cannotRun: 2 } as const;

/** One command of `pulsebus`. */
export interface Command {
  /** The words that choose it, such as `'audit verify'`. */
  readonly name: string;
  readonly summary: string;
  /** The names of its arguments, all required. */
  readonly arguments: readonly string[];
  /** Each option takes a value, which the help calls `value`. */
  readonly options: Readonly<Record<string, { readonly value: string; readonly help: string }>>;
  /** The end of its help. */
  readonly notes?: string;
  /** Gives the exit code. What it throws is printed as one line, and exits with `cannotRun`. */
  run(args: string[], options: Record<string, string | undefined>): number | Promise<number>;
}
