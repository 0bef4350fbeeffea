import type { INestApplicationContext } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { aTimeout, checkOptions, checkValue, rule } from '../../core/options';
import { deferred } from '../../core/promises';
import { waitRules } from '../../core/collections/waiters';
import { runWithSignals, throwIfAny } from '../../hosting/process-lifetime';
import { lifecycles, type AppLifecycle } from './lifecycle';
import { noBusError } from './module';

/** When closing gives up waiting. */
export interface CloseOptions {
  /**
   * One deadline for the requests, the services and the bus together: 0 to 2,147,483,647, or
   * `Infinity`. Each wait leaves a part of it for the later ones. Without it,
   * each wait gets the bus's `stopTimeoutMs`.
   */
  timeoutMs?: number;
  /** Brings the deadline forward to when it aborts. */
  signal?: AbortSignal;
}

type App = Pick<INestApplicationContext, 'get' | 'close'>;

const anApp = rule('a Nest application', (value) =>
  [(value as App | null)?.get, (value as App | null)?.close].every((m) => typeof m === 'function'),
);
const closings = new WeakMap<AppLifecycle, Promise<void>>();

/**
 * Stops HTTP, ends event streams, waits for the requests in flight, stops the hosted services, drains
 * the bus, and only then closes the app. A later call joins the first, and can bring its deadline
 * forward.
 *
 * @example
 * await closeGracefully(app, { timeoutMs: 25_000 });
 */
export async function closeGracefully(app: App, options: CloseOptions = {}): Promise<void> {
  const lifecycle = lifecycleOf('closeGracefully', app);
  checkOptions('closeGracefully', options, waitRules);
  lifecycle.limit(options);
  if (!closings.has(lifecycle)) closings.set(lifecycle, close(app, lifecycle));
  await closings.get(lifecycle);
}

/**
 * Keeps the process alive until SIGINT, SIGTERM or the failure of a hosted service, then closes the
 * app gracefully. A second signal cuts the drain short. Rejects with what a service threw.
 *
 * @example
 * await app.listen(3000);
 * await closeOnSignal(app, { timeoutMs: 25_000 });
 */
export async function closeOnSignal(
  app: App,
  options: Pick<CloseOptions, 'timeoutMs'> = {},
): Promise<void> {
  const lifecycle = lifecycleOf('closeOnSignal', app);
  checkOptions('closeOnSignal', options, { timeoutMs: aTimeout });
  const signalled = deferred();
  const hurry = new AbortController();
  await runWithSignals({ stop: signalled.resolve, hurry: () => hurry.abort() }, async () => {
    await Promise.race([signalled.promise, lifecycle.failed, lifecycle.stopped]);
    await closeGracefully(app, { ...options, signal: hurry.signal });
  });
  throwIfAny(lifecycle.failures);
}

async function close(app: App, lifecycle: AppLifecycle): Promise<void> {
  try {
    await lifecycle.closeHttp();
    // The app's first hook stops the services and drains.
    await (lifecycle.isAppClosing ? lifecycle.waitForStop() : app.close());
  } finally {
    // Nest 11 runs no more hooks after one that throws.
    await lifecycle.stop();
  }
}

function lifecycleOf(owner: string, app: App): AppLifecycle {
  checkValue(owner, 'app', app, anApp);
  // Not `app.get(AppLifecycle)`: by default Nest ends the process when `get` fails.
  const lifecycle = lifecycles.get(app.get(ModulesContainer));
  if (!lifecycle) throw noBusError(owner);
  return lifecycle;
}
