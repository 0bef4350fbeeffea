import type { IncomingMessage, Outcome } from '../../../bus/contracts/transport';
import { screen } from '../../engine/screening';
import { writeFailure } from '../../format/stored-failure';
import type { FlowQueue } from './flow-queue';
import type { Inbox, InboxAttempt } from './inbox';
import { outputOf, textOf, type Job } from './job';
import type { Change } from './outcomes';
import type { SessionParts } from './parts';

/** Keeps a flow from spinning while its transactions cannot be opened. */
const UNOPENED_DELAY_MS = 250;

/** Has the bus attempt claimed jobs, and says what is to be written of each. */
export class Attempts {
  /** @param record Gets no change for a job that the attempt's own transaction has deleted. */
  constructor(
    private readonly parts: Pick<SessionParts, 'pulses' | 'settings'>,
    private readonly queue: FlowQueue,
    private readonly inbox: Inbox,
    private readonly record: (job: Job, change: Change | undefined) => void,
  ) {}

  async run(claimed: readonly Job[]): Promise<void> {
    const { flow, name } = this.queue;
    const messages: IncomingMessage[] = [];
    const jobs = claimed.filter((job) => {
      const message = this.#screen(job);
      return message && messages.push(message);
    });
    if (jobs.length === 0) return;

    let attempt: InboxAttempt | undefined;
    const outcomes = await flow.attempt(messages, (work, signal) =>
      this.inbox.run((attempt = { queue: name, jobs, state: 'unopened' }), work, signal),
    );
    jobs.forEach((job, index) => {
      const isDeleted = attempt?.state === 'committed';
      this.record(job, isDeleted ? undefined : changeOf(job, outcomes[index]!, attempt));
    });
  }

  #screen(job: Job): IncomingMessage | undefined {
    const { pulses, settings } = this.parts;
    const { attempts = 0, redeliveries = 0 } = job.output ?? {};
    const taken = { text: textOf(job), attempts, redeliveries };
    const { incoming, failure } = screen(this.queue.flow, taken, pulses, settings.maxRedeliveries);
    if (failure) this.record(job, { kind: 'dead-letter', output: outputOf(failure, { attempts }) });
    return incoming;
  }
}

function changeOf({ output }: Job, outcome: Outcome, attempt: InboxAttempt | undefined): Change {
  const { attempts = 0, redeliveries = 0 } = output ?? {};
  if (outcome.kind === 'handled') return { kind: 'delete' };
  if (outcome.kind === 'interrupted') {
    // A pulse may itself be what breaks the connection, so that counts as a redelivery.
    if (attempt?.state === 'broken')
      return { kind: 'release', output: { ...output, redeliveries: redeliveries + 1 } };
    const delayMs = attempt?.state === 'unopened' ? UNOPENED_DELAY_MS : undefined;
    return { kind: 'release', output, delayMs };
  }
  const counts = { attempts: attempts + 1, redeliveries };
  const failed = outputOf(writeFailure(outcome.error, counts.attempts), counts);
  if (outcome.kind === 'dead-letter') return { kind: 'dead-letter', output: failed };
  return { kind: 'release', output: failed, delayMs: outcome.delayMs };
}
