import { setTimeout } from 'node:timers/promises';
import { Injectable, type OnModuleDestroy } from '@nestjs/common';

/** Plays a mail server, which turns every fifth message away the first time. */
@Injectable()
export class Mailer implements OnModuleDestroy {
  readonly #turnedAway = new Set<string>();
  #messages = 0;
  #isOpen = true;

  async send(message: string, signal: AbortSignal) {
    await setTimeout(10, undefined, { signal });
    if (!this.#isOpen) throw new Error('The connection to the mail server is closed.');
    if (this.#turnedAway.delete(message) || ++this.#messages % 5 !== 0) return;
    this.#turnedAway.add(message);
    throw new Error('The mail server is busy.');
  }

  onModuleDestroy() {
    this.#isOpen = false;
  }
}
