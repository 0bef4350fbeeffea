import { isMainThread } from 'node:worker_threads';
import { inject, injectable, type Container } from 'inversify';
import { Flow, flow, Query } from 'pulsebus';

export class Square extends Query<string> {
  constructor(readonly side: number) {
    super();
  }
}

/** Bound only in the threads. */
class Place {
  readonly name = isMainThread ? 'main thread' : 'worker thread';
}

export function setup(container: Container) {
  container.bind(Place).toSelf();
}

export const modulePath = import.meta.url;

@injectable()
@flow({ worker: modulePath })
export class Squarer extends Flow.of(Square) {
  constructor(@inject(Place) private readonly place: Place) {
    super();
  }

  handle({ side }: Square) {
    return `${side * side} on a ${this.place.name}`;
  }
}
