import { isMainThread } from 'node:worker_threads';
import { inject, injectable } from 'inversify';
import { Conduit, Flow, Pulse, Query, type FlowContext } from 'pulsebus';

export class Square extends Query<number> {
  constructor(readonly n: number) {
    super();
  }
}

export class Squared extends Pulse {
  constructor(readonly onThread: boolean) {
    super();
  }
}

@injectable()
export class Squares extends Flow.of(Square) {
  constructor(@inject(Conduit) private readonly conduit: Conduit) {
    super();
  }

  async handle(square: Square, { logger }: FlowContext) {
    logger.info('Squaring');
    await this.conduit.send(new Squared(!isMainThread && square instanceof Square));
    return square.n ** 2;
  }
}
