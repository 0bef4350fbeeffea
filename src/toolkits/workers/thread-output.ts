import { packLossy } from './messages/packing';
import type { PoolPort } from './pool-port';
import { Report, type ConsoleWrite } from './messages/protocol';

/**
 * Sends this thread's console output, and the error that kills it, over the pool's port.
 *
 * Node passes output on one write at a time, and only while the thread's event loop runs, so it is
 * lost when a thread is ended. Node also turns an error that cannot be cloned into a dump of its fields.
 */
export function forwardOutput(pool: PoolPort): void {
  for (const stream of ['stdout', 'stderr'] as const) {
    process[stream]._writev = (chunks, done): void => {
      for (const { chunk, encoding } of chunks) {
        const output: ConsoleWrite = { stream, chunk: chunk as ConsoleWrite['chunk'], encoding };
        pool.report(Report.output, 0, output);
      }
      done();
    };
  }
  process.on('uncaughtExceptionMonitor', (error) => {
    const isFatal = process.listenerCount('uncaughtException') === 0;
    if (isFatal) pool.report(Report.crash, 0, packLossy(error));
  });
}

/** Writes, on the pool's thread, what `forwardOutput` sent. */
export function writeOutput({ stream, chunk, encoding }: ConsoleWrite): void {
  process[stream].write(chunk, encoding);
}
