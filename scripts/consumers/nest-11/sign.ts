import { isMainThread } from 'node:worker_threads';
import { Injectable } from '@nestjs/common';
import { Flow, flow, Logger, Query } from 'pulsebus';

export class Sign extends Query<string> {}

/** Imports nothing of Inversify, whose newest version jest cannot load. */
@Injectable()
@flow({ worker: __filename })
export class Signer extends Flow.of(Sign) {
  constructor(private readonly logger: Logger) {
    super();
  }

  handle() {
    this.logger.debug('Signing');
    return isMainThread ? 'main thread' : 'worker thread';
  }
}
