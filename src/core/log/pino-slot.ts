/** pino exports this symbol, and every logger of its own has it. */
const SERIALIZERS = Symbol.for('pino.serializers');

const reported = new Set<string>();

/**
 * Warns, once, that a private part of pino is gone. It does not throw, since the lines are still
 * written, and an app should not stop for an upgrade of its logger.
 */
export function warnOfMissingPart(part: string): void {
  if (reported.has(part)) return;
  reported.add(part);
  process.emitWarning(
    `This version of pino has no ${part}, so pulsebus may misread log lines, or take them for written too early. Upgrade pulsebus, or go back to the pino that you had.`,
    { type: 'PulseBusWarning', code: 'MISSING_PEER' },
  );
}

/**
 * One of a logger's private settings. pino keeps them under symbols that each copy of pino makes for
 * itself, and an app may have a copy of its own, so the symbol is found by its description.
 */
export function pinoSlot<T>(
  logger: object | undefined,
  name: 'stream' | 'messageKey' | 'errorKey',
): T | undefined {
  const wanted = `pino.${name}`;
  for (let owner: unknown = logger; owner; owner = Object.getPrototypeOf(owner)) {
    const key = Object.getOwnPropertySymbols(owner).find((one) => one.description === wanted);
    if (key) return (owner as Record<symbol, T>)[key];
  }
  // A logger that only imitates pino never had the setting.
  if (logger && SERIALIZERS in logger) warnOfMissingPart(`symbol "${wanted}"`);
  return undefined;
}
