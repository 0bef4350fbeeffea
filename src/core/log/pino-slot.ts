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
  return undefined;
}
