import {
  askToFlush,
  isFinished,
  pause,
  STALL_MS,
  type Destination,
} from '../../core/log/log-backlog';

const QUIET_MS = 100;

/**
 * Gives a pino transport the time to write its lines. Its flush ends when its thread has read them,
 * and only to end it would tell more, but the app may still use it. So this waits for a quiet thread.
 */
export async function drainTransport(destination: Destination): Promise<void> {
  const { worker } = destination;
  if (!worker || isFinished(destination) || destination.writableEnded) return;
  if (!(await askToFlush([destination]))) return;
  try {
    // Before pino 10, `flush` leaves out what has not yet been passed to the thread.
    destination.flushSync?.();
  } catch {
    // The thread has failed, which the transport reports itself.
    return;
  }
  const activeMs = (): number => worker.performance.eventLoopUtilization().active;
  for (let waitedMs = 0; waitedMs < STALL_MS; waitedMs += QUIET_MS) {
    const before = activeMs();
    await pause(QUIET_MS);
    if (activeMs() - before < 0.01) return;
  }
}
