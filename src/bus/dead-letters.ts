import { aFunction, checkValue } from '../core/options';
import type { Bus } from './bus';
import type { DeadLetter } from './contracts/dead-letter';

/** The dead letters that a bus has kept. */
export interface DeadLetters {
  /** Oldest first: those in memory, then those that the transport keeps. */
  list(): Promise<DeadLetter[]>;
  /** Sends the chosen letters (by default, all) to their own flows again. Gives how many. */
  replay(which?: (letter: DeadLetter) => boolean): Promise<number>;
}

/** @internal */
export function deadLettersOf(bus: Bus): DeadLetters {
  const { graves } = bus.ledger;
  return {
    async list(): Promise<DeadLetter[]> {
      const kept = [...graves].map(({ letter }) => letter);
      return kept.concat((await bus.session?.listDeadLetters()) ?? []);
    },

    async replay(which = () => true): Promise<number> {
      checkValue('deadLetters.replay', 'which', which, aFunction);
      bus.intake.checkOpen(bus.intake.senderOf(undefined));
      // Chosen first, so that nothing is taken if `which` throws.
      const chosen = new Set([...graves].filter(({ letter }) => which(letter)));
      for (const grave of graves.takeAll()) if (!chosen.has(grave)) graves.push(grave);
      for (const { envelope, lane } of chosen) bus.intake.replay(envelope.copy(), lane);
      return chosen.size + ((await bus.session?.replay(which)) ?? 0);
    },
  };
}
