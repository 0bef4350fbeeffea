import { setTimeout } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';

const MAX_PER_SECOND = 30;
const FAILURE_RATE = 0.05;
const KEPT_MAILS = 10_000;

export interface Mail {
  to: string;
  subject: string;
  idempotencyKey: string;
}

export class MailError extends Error {
  override name = 'MailError';

  constructor(
    readonly status: number,
    reason: string,
  ) {
    super(`The mail service answered ${status}: ${reason}`);
  }
}

/** Stands in for a mail provider: it is slow, flaky and rate-limited, and at times it is down. */
@Injectable()
export class MailService {
  isDown = false;
  /** The latest mails, by their idempotency key. */
  readonly delivered = new Map<string, Mail>();
  private calledAt: number[] = [];

  async send(mail: Mail, signal: AbortSignal): Promise<void> {
    const now = performance.now();
    this.calledAt = [...this.calledAt.filter((time) => now - time < 1000), now];
    if (this.calledAt.length > MAX_PER_SECOND) throw new MailError(429, 'too many requests');

    await setTimeout(20 + Math.random() ** 4 * 200, undefined, { signal });
    if (this.isDown) throw new MailError(503, 'unavailable');
    if (Math.random() < FAILURE_RATE) throw new MailError(500, 'try again');
    if (mail.to.endsWith('.invalid')) throw new MailError(422, 'no such mailbox');

    this.delivered.set(mail.idempotencyKey, mail);
    const [oldest] = this.delivered.keys();
    if (this.delivered.size > KEPT_MAILS) this.delivered.delete(oldest!);
  }
}
