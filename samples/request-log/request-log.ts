import { appendFile } from 'node:fs/promises';
import { inject, injectable } from 'inversify';
import { BatchFlow, flow, Pulse } from 'pulsebus';
import { Settings } from './settings';

export class RequestReceived extends Pulse {
  constructor(
    readonly number: number,
    readonly method: string,
    readonly url: string,
  ) {
    super();
  }
}

/** A flow takes one batch at a time, in the order sent, so the file needs no lock. */
@injectable()
@flow({ batch: { size: 500 }, retry: { attempts: 3 } })
export class WriteRequestLog extends BatchFlow.of(RequestReceived) {
  constructor(@inject(Settings) private readonly settings: Settings) {
    super();
  }

  async handleBatch(requests: RequestReceived[]) {
    const lines = requests.map(({ number, method, url, pulseTime }) => {
      return `${JSON.stringify({ number, time: new Date(pulseTime), method, url })}\n`;
    });
    await appendFile(this.settings.file, lines.join(''));
  }
}
