// Run by vitest.slow.test.ts.
import { Container } from 'inversify';
import { addFlow, addPulseBus, Conduit, Flow, Nexus, Pulse, type FlowOptions } from 'pulsebus';
import { expect, test, vi } from 'vitest';

class Tick extends Pulse {}

test.each<[FlowOptions, number[]]>([
  [{}, [1000, 2000, 3000, 4000, 5000]],
  [{ rateLimit: { limit: 1, perMs: 1500 } }, [1000, 2500, 4000]],
  [{ circuitBreaker: { failures: 2, pauseMs: 2500 } }, [1000, 2000, 4500]],
  [{ debounce: { ms: 1200, maxWaitMs: 2500 } }, [3500]],
])('a schedule feeds a flow with %j', async (options, expected) => {
  vi.useFakeTimers({ now: 0 });
  const began: number[] = [];
  class Fails extends Flow.of(Tick) {
    handle() {
      began.push(Date.now());
      throw new Error('down');
    }
  }
  const container = new Container();
  addPulseBus(container, {
    schedules: [{ name: 'a', cron: '* * * * * *', pulse: () => new Tick() }],
  });
  addFlow(container, Fails, options);
  await container.get(Nexus).start();
  await container.get(Conduit).send(new Tick(), { delayMs: 3000 * 86_400_000 });
  await vi.advanceTimersByTimeAsync(5000);
  expect(began).toEqual(expected);
  await container.get(Nexus).stop(AbortSignal.abort());
  expect(vi.getTimerCount()).toBe(0);
});
