import { PulseBusError } from '../../core/errors';

/** The error for a private part of Nest that is gone. Going on without it would lose pulses unseen. */
export function missingFromNest(part: string): PulseBusError {
  return new PulseBusError(
    'MISSING_PEER',
    `This version of @nestjs/core has no ${part}, which pulsebus/nestjs needs. Upgrade pulsebus, or go back to the Nest that you had.`,
  );
}

/** Throws unless `value`, an instance of Nest's class `owner`, has each of the fields in `names`. */
export function requireFields(value: object, owner: string, names: readonly string[]): void {
  for (const name of names) if (!(name in value)) throw missingFromNest(`${owner}.${name}`);
}
