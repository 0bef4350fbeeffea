/**
 * One try at one request. The engine alone sets deadlines and tries again, so a store tries once, and
 * rejects as soon as it knows that its server is away. An `AbortSignal` for each would cost too much.
 */
export interface Call {
  /** How long the engine will wait, for a server that can be given a deadline of its own. */
  readonly timeoutMs: number;
  /** Whether the engine has given up. What has not been sent by then must not be sent later. */
  readonly isAbandoned: boolean;
  /** A store sets this to hear when the engine gives up, so as to cancel its statement. */
  onAbandon: (() => void) | undefined;
  /** A store sets this to what a timeout should be blamed on, if it knows. */
  obstacle: string | undefined;
  /** Starts the deadline afresh, for long work that has just got further, such as a migration. */
  extend(): void;
}
