import { messageOf } from '../../../core/describe';
import type { Claimed, ClaimRequest, Renewed, Settled, Settlement } from '../../store/claims';
import type { Claim } from '../../store/rows';
import type { StoreHost } from '../../store/store';
import type { Link } from './link';
import { claimJobs, recoverStalled, renewLocks, settleJobs, type Tie } from './lua/claims';
import type { Argument } from './lua/script';
import { jsonForLua, queueNameOf, wellFormed } from './names';
import { completeChild, scheduleNext } from './queues';
import { fieldsOf, readProgress } from './rows';
import type { Watcher } from './watcher';

interface JobClaim extends Claim {
  readonly queue: string;
  readonly stamp: string;
  readonly tie: Tie | undefined;
}

/** Takes jobs for one bus, keeps their locks, and records what came of each. */
export class Claims {
  #tokens = 0;

  constructor(
    private readonly link: Link,
    private readonly watcher: Watcher | undefined,
    private readonly host: StoreHost,
    private readonly maxDeadLetters: number,
  ) {}

  async claim({ flow, count, bytes, leaseMs, skip }: ClaimRequest): Promise<Claimed> {
    const queue = queueNameOf(flow);
    const token = `${this.host.id}:${this.#tokens++}`;
    const isWatched = this.watcher?.onClaim(queue) ?? true;
    const [hasMore, ...jobs] = await this.link.run(claimJobs, [
      queue,
      count,
      Math.min(bytes, Number.MAX_SAFE_INTEGER),
      token,
      Math.ceil(leaseMs),
      skip.length > 0 ? lowestVersionsOf(skip) : '',
      isWatched ? '' : this.host.id,
    ]);
    const claims = jobs.map(([id, text, stamp, progress, tie]): JobClaim => {
      return { id, text, flow, token, queue, stamp, tie, ...readProgress(progress) };
    });
    for (const { id, tie } of claims) {
      if (tie !== 'scheduler') continue;
      await scheduleNext(this.link, queue, id).catch((error: unknown) => {
        const fields = { flow, reason: messageOf(error) };
        this.host.log.warn(fields, "A BullMQ job scheduler's next job could not be added");
      });
    }
    return { claims, hasMore: hasMore === 1 };
  }

  async settle(settlements: readonly Settlement[]): Promise<Settled[]> {
    const completed: number[] = [];
    for (const [index, { claim, next }] of settlements.entries()) {
      const { tie, queue, id, token } = claim as JobClaim;
      if (tie !== 'parent' || next.state !== 'handled') continue;
      // BullMQ refuses a claim whose lock has run out, and then the script below decides.
      if (await completeChild(this.link, queue, id, token).catch(() => false))
        completed.push(index);
    }
    const args: Argument[] = [this.maxDeadLetters === Infinity ? '' : this.maxDeadLetters];
    for (const settlement of settlements)
      args.push(...identify(settlement.claim), Number(settlement.evenIfLate), nextOf(settlement));
    const answers = await this.link.run(settleJobs, args);
    for (const index of completed) answers[index] = 'applied';
    return answers;
  }

  renew(claims: readonly Claim[], leaseMs: number): Promise<Renewed[]> {
    return this.link.run(renewLocks, [Math.ceil(leaseMs), ...claims.flatMap(identify)]);
  }

  recover(flows: readonly string[], held: readonly Claim[]): Promise<number> {
    const queues = flows.map(queueNameOf).join(' ');
    return this.link.run(recoverStalled, [queues, ...held.flatMap(identify)]);
  }
}

function identify(claim: Claim): string[] {
  const { queue, id, token, stamp } = claim as JobClaim;
  return [queue, id, token, stamp];
}

function nextOf({ next, progress }: Settlement): string {
  if (next.state === 'handled') return '';
  const delayMs = next.state === 'dead' ? undefined : next.delayMs;
  return jsonForLua({
    state: next.state,
    delayMs: delayMs && Math.ceil(delayMs),
    fields: fieldsOf(progress),
  });
}

function lowestVersionsOf(skip: ClaimRequest['skip']): string {
  const lowestLast = [...skip].sort((a, b) => b.fromVersion - a.fromVersion);
  return JSON.stringify(
    Object.fromEntries(lowestLast.map(({ type, fromVersion }) => [wellFormed(type), fromVersion])),
  );
}
