/**
 * Something that a `Host` starts and stops. Either method may return a promise.
 *
 * @example
 * class Database extends HostedService {
 *   async start() {
 *     await client.connect();
 *   }
 *
 *   async stop() {
 *     await client.end();
 *   }
 * }
 */
export abstract class HostedService {
  /** `signal` aborts if the host is told to stop while it is still starting. */
  abstract start(signal: AbortSignal): unknown;

  /** `signal` aborts when the host will wait no longer. */
  abstract stop(signal: AbortSignal): unknown;
}

/** @internal The first method of a hosted service that `value` lacks, if any. */
export function missingMethodOf(value: unknown): string | undefined {
  const service = value as Partial<HostedService> | null | undefined;
  return (['start', 'stop'] as const).find((name) => typeof service?.[name] !== 'function');
}

/** @internal Whether a container with `autobind` has made `value` of the abstract class `token` itself. */
export function isBareToken(value: unknown, token: { prototype: unknown }): boolean {
  return Object.getPrototypeOf(Object(value)) === token.prototype;
}
