import type { NewPulse } from '../store/rows';
import type { Effects, Written } from '../store/transactions';

/** One send that has joined a draft. */
export interface DraftedSend {
  readonly effects: Effects;
  /** Tells the bus whether it was stored. It must be called once, in a later turn than the send. */
  readonly onEnd: (committed: boolean) => void;
}

/** Stands in for a transaction. It collects the sends that name it, for its owner to commit as part of a unit. */
export class Draft {
  readonly sends: DraftedSend[] = [];

  write(effects: Effects, onEnd: DraftedSend['onEnd']): Written {
    this.sends.push({ effects, onEnd });
    return { changed: [], added: (effects.pulses ?? []).map(expectedOf) };
  }
}

/** Only the commit shows who subscribes, so a published pulse is taken to reach someone. */
function expectedOf({ targets, publish }: NewPulse): Written['added'][number] {
  return { flows: targets.length || (publish ? 1 : 0), duplicates: 0 };
}
