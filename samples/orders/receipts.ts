import { Inject, Injectable } from '@nestjs/common';
import { OnPulse, type FlowContext } from 'pulsebus';
import { Mailer } from './mailer';
import { InvoiceSigned } from './pulses';

@Injectable()
export class Receipts {
  constructor(@Inject(Mailer) private readonly mailer: Mailer) {}

  @OnPulse(InvoiceSigned, { concurrency: 16, retry: { attempts: 3, delayMs: 20 }, timeoutMs: 5000 })
  async send({ orderId, signature }: InvoiceSigned, { signal, logger }: FlowContext) {
    await this.mailer.send(`Your order ${orderId}, invoice ${signature}`, signal);
    logger.info(`Sent the receipt for ${orderId}`);
  }
}
