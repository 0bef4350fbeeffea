/** The exit codes of every command. */
export const EXIT = { ok: 0, failed: 1, cannotRun: 2, interrupted: 130 } as const;

export interface Option {
  /** What the help calls its value. With none, it is a switch. */
  readonly value?: string;
  readonly help: string;
  /** Whether it is refused if given twice. Otherwise the last holds. */
  readonly isOnce?: boolean;
}

export type Options = Readonly<Record<string, Option>>;

/** The options that were given. A switch has the value `'true'`. */
export type Values = Readonly<Record<string, string | undefined>>;

/** One command of `pulsebus`. */
export interface Command {
  /** The words that choose it, such as `'audit verify'`. */
  readonly name: string;
  readonly summary: string;
  /** The names of its arguments, all required. */
  readonly arguments: readonly string[];
  /** The name of one more, which may be left out. */
  readonly optionalArgument?: string;
  readonly options: Options;
  /** The end of its help. */
  readonly notes?: string;
  /** Gives the exit code. What it throws is printed as one line, and exits with `cannotRun`. */
  run(args: string[], options: Values): number | Promise<number>;
}
