// The pulses that a saga stores for itself. They queue with their key's other pulses, and the bus never routes them.
import type { TransportMessage } from '../../bus/contracts/transport';
import type { Session } from '../../durable/engine/session';
import { keyText, type NewPulse } from '../../durable/store/rows';
import { nameOf, Pulse, typeOf } from '../../pulse/pulse';

export abstract class Notice extends Pulse {
  /** @param instance The id of the instance that it is for. */
  constructor(
    readonly key: string,
    readonly instance: string | undefined,
  ) {
    super();
  }
}

export class SagaTimer extends Notice {
  static override readonly type = '@saga-timer';

  constructor(
    key: string,
    instance: string,
    readonly method: string,
  ) {
    super(key, instance);
  }
}

/** Takes a compensation on, once the pulses that came before it have run. */
export class SagaUndo extends Notice {
  static override readonly type = '@saga-undo';

  constructor(
    key: string,
    instance: string,
    readonly turn: number,
  ) {
    super(key, instance);
  }
}

export class SagaCancel extends Notice {
  static override readonly type = '@saga-cancel';

  constructor(
    key: string,
    instance: string | undefined,
    readonly compensate: boolean,
  ) {
    super(key, instance);
  }
}

export const NOTICE_TYPES = [SagaTimer, SagaUndo, SagaCancel];

/** A notice as a row of the saga's queue. It has the correlation and the headers of its cause. */
export function rowOf(
  { parts }: Session,
  saga: string,
  notice: Notice,
  cause?: TransportMessage,
  delayMs = 0,
): NewPulse {
  const { pulseId } = notice;
  const { correlationId = pulseId, headers, userHeaders } = cause ?? {};
  const causationId = cause?.pulse.pulseId;
  const message = { pulse: notice, correlationId, causationId, priority: 0, headers, userHeaders };
  return {
    text: parts.format.write(message),
    type: nameOf(typeOf(notice)),
    version: 1,
    pulseId,
    // A repeat is told by the instance's record, so the store need keep none.
    duplicateId: undefined,
    correlationId,
    priority: 0,
    delayMs: Math.ceil(delayMs),
    targets: [{ flow: saga, key: keyText(notice.key) }],
  };
}
