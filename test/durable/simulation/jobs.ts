import {
  addFlow,
  BatchFlow,
  Flow,
  Pulse,
  RetryLater,
  type DeadLetter,
  type FlowContext,
} from 'pulsebus';
import { range } from '../../support/async';
import { sleep, type ProcessTime } from './time';
import { World, type App } from './world';

const KEYS = 5;
const JOBS_PER_KEY = 25;
const ATTEMPTS = 3;
const FLOWS = ['plain', 'batch', 'limited', 'keyed', 'ledger'];

class Job extends Pulse {
  constructor(
    readonly key: number,
    readonly n: number,
    /** How many attempts fail. With all of them, it must end as a dead letter. */
    readonly failures: number,
    readonly postpones: boolean,
  ) {
    super();
  }
}

const idOf = ({ key, n }: Pick<Job, 'key' | 'n'>) => `${key}/${n}`;
const nameOf = (flow: string, job: Pick<Job, 'key' | 'n'>) => `${flow} ${idOf(job)}`;

/** Sends jobs to flows of every kind through one seed's storm. Gives what went against the rules. */
export async function simulateJobs(seed: number) {
  const reported: string[] = [];
  const onDeadLetter = ({ flow, pulse }: DeadLetter) => reported.push(nameOf(flow!, pulse as Job));
  const world = new World(seed, { onDeadLetter });
  const { random, violations, database } = world;
  const jobs: Job[] = [];
  const succeeded = new Set<string>();
  const lastBegun = new Map<string, number>();
  const commits: string[] = [];
  /** The jobs whose cancelling has begun. Each may have been handled first, or not. */
  const cancelled = new Set<string>();

  /** What had died or committed when each cancel was answered. After that, its job may do neither. */
  const endedByCancel = new Map<Job, string[]>();
  const deadNow = () =>
    FLOWS.flatMap((flow) =>
      database.queue(flow).dead.items.map(({ text }) => nameOf(flow, JSON.parse(text).fields)),
    );

  async function run(flow: string, job: Job, context: FlowContext, time: ProcessTime) {
    if (flow === 'keyed' || flow === 'ledger') checkOrder(flow, job);
    await sleep(time, random() * (random() < 0.05 ? 3000 : 60));
    if (job.postpones && context.postponed === 0) throw new RetryLater(300);
    if (context.attempt <= job.failures) throw new Error('Planned');
    succeeded.add(nameOf(flow, job));
  }

  function checkOrder(flow: string, { key, n }: Job) {
    const last = lastBegun.get(`${flow} ${key}`) ?? -1;
    lastBegun.set(`${flow} ${key}`, n);
    const skipped = range(Math.max(n - last - 1, 0)).map((index) => ({ key, n: last + 1 + index }));
    if (n < last || skipped.some((job) => !cancelled.has(idOf(job))))
      violations.push(`Out of order: ${nameOf(flow, { key, n })} began after ${last}`);
  }

  const app: App = (container, time) => {
    const retry = { attempts: ATTEMPTS, delayMs: 100 };
    const add = (
      name: string,
      options: object,
      after?: (job: Job, context: FlowContext) => unknown,
    ) => {
      class Work extends Flow.of(Job) {
        async handle(job: Job, context: FlowContext) {
          await run(name, job, context, time);
          await after?.(job, context);
        }
      }
      addFlow(container, Work, { name, durable: true, retry, concurrency: 3, ...options });
    };
    add('plain', {});
    add('limited', { rateLimit: { limit: 3, perMs: 500, key: 'key', shared: true } });
    add('keyed', { key: 'key' });
    // Its write stands for the application's own, in the attempt's transaction.
    add('ledger', { key: 'key', transactional: true }, (job, { transaction }) =>
      world.transactions.write(
        {},
        transaction,
        (committed) => committed && commits.push(nameOf('ledger', job)),
      ),
    );
    class Batches extends BatchFlow.of(Job) {
      async handleBatch(batch: Job[]) {
        await sleep(time, random() * 60);
        for (const job of batch) succeeded.add(nameOf('batch', job));
      }
    }
    addFlow(container, Batches, {
      name: 'batch',
      durable: true,
      batch: { size: 4, maxWaitMs: 200 },
    });
  };

  await world.run(app, () =>
    Promise.all(
      range(KEYS).map(async (key) => {
        for (const n of range(JOBS_PER_KEY)) {
          const job = new Job(
            key,
            n,
            random() < 0.8 ? 0 : 1 + Math.floor(random() * ATTEMPTS),
            random() < 0.1,
          );
          jobs.push(job);
          await world.send(job, { tag: idOf(job) });
          if (random() < 0.1) {
            cancelled.add(idOf(job));
            await world.onSomeProcess(({ nexus }) => nexus.pending.cancel({ tag: idOf(job) }));
            endedByCancel.set(job, [...deadNow(), ...commits]);
          }
          if (random() < 0.4) await sleep(world.time, random() * 2000);
        }
      }),
    ),
  );

  const dead = deadNow();
  const times = (all: string[], name: string) => all.filter((one) => one === name).length;
  for (const job of jobs) {
    for (const flow of FLOWS) {
      const name = nameOf(flow, job);
      if (endedByCancel.has(job)) {
        const ends = times(dead, name) + times(commits, name);
        if (ends > times(endedByCancel.get(job)!, name) || ends > 1)
          violations.push(`Ended after its cancel: ${name}`);
        continue;
      }
      const deaths = job.failures === ATTEMPTS && flow !== 'batch' ? 1 : 0;
      if (times(dead, name) !== deaths) violations.push(`Dead ${times(dead, name)} times: ${name}`);
      if (times(reported, name) > deaths) violations.push(`Falsely reported dead: ${name}`);
      if (deaths === 0 && !succeeded.has(name)) violations.push(`Lost: ${name}`);
      if (flow === 'ledger' && times(commits, name) !== 1 - deaths)
        violations.push(`Committed ${times(commits, name)} times: ${name}`);
    }
  }
  return { violations, struck: world.network.struck, order: commits };
}
