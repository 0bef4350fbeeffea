import { Inject, Injectable } from '@nestjs/common';
import { OnPulse, type FlowContext } from 'pulsebus';
import { MailError, MailService } from './mail-service';
import { MailRequested } from './pulses';

/** Anything but the refusal of this one mail is the service's trouble, and will pass. */
const willPass = (error: unknown) => !(error instanceof MailError && error.status === 422);

@Injectable()
export class Mailer {
  constructor(@Inject(MailService) private readonly service: MailService) {}

  @OnPulse(MailRequested, {
    name: 'send-mail',
    durable: true,
    concurrency: 8,
    timeoutMs: 5000,
    // A little under the service's own limit.
    rateLimit: { limit: 25, perMs: 1000 },
    // While the service is down, mail waits in the database, and one is tried now and then.
    circuitBreaker: { failures: 5, pauseMs: 3000, when: willPass },
    // A mail that is refused becomes a dead letter. No other is ever given up.
    retry: { attempts: Infinity, maxDelayMs: 5000, when: willPass },
  })
  send({ to, subject, pulseId }: MailRequested, { signal }: FlowContext) {
    // A call to another service cannot commit with the database, so a crash may repeat it. The
    // pulse's id is the same each time, which lets the service drop the duplicate.
    return this.service.send({ to, subject, idempotencyKey: pulseId }, signal);
  }
}
