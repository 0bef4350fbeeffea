/** Something that a `Host` starts and stops. Either method may return a promise. */
export abstract class HostedService {
  /** `signal` aborts if the host is told to stop while it is still starting. */
  abstract start(signal: AbortSignal): unknown;

  /** `signal` aborts when the host will wait no longer. */
  abstract stop(signal: AbortSignal): unknown;
}
