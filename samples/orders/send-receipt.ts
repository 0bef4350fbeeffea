import { Inject, Injectable } from '@nestjs/common';
import { Flow, flow, type FlowContext } from 'pulsebus';
import { Mailer } from './mailer';
import { InvoiceSigned } from './pulses';

@Injectable()
@flow({ concurrency: 16, retry: { attempts: 3, delayMs: 20 }, timeoutMs: 5000 })
export class SendReceipt extends Flow.of(InvoiceSigned) {
  constructor(@Inject(Mailer) private readonly mailer: Mailer) {
    super();
  }

  async handle({ orderId, signature }: InvoiceSigned, { signal, logger }: FlowContext) {
    await this.mailer.send(`Your order ${orderId}, invoice ${signature}`, signal);
    logger.info(`Sent the receipt for ${orderId}`);
  }
}
