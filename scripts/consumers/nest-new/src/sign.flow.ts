import { isMainThread } from 'node:worker_threads';
import { Injectable } from '@nestjs/common';
import { Flow, flow, Query } from 'pulsebus';

export class Sign extends Query<string> {
  constructor(readonly text: string) {
    super();
  }
}

@Injectable()
export class Signer {
  sign(text: string) {
    return `${text}, signed on ${isMainThread ? 'the main thread' : 'a worker thread'}`;
  }
}

@Injectable()
@flow({ worker: import.meta.url })
export class SignFlow extends Flow.of(Sign) {
  // No @Inject, so the thread needs decorator metadata.
  constructor(private readonly signer: Signer) {
    super();
  }

  handle({ text }: Sign) {
    return this.signer.sign(text);
  }
}
