/** The part of Inversify's container that builds flows, alike in versions 7 and 8. */
export interface Container {
  bind(token: unknown): {
    to(type: unknown): { inTransientScope(): unknown };
    toConstantValue(value: unknown): unknown;
    toDynamicValue(make: () => unknown): unknown;
    toResolvedValue(make: (...values: never[]) => unknown, tokens: unknown[]): unknown;
  };
  isBound(token: unknown): boolean;
  getAsync<T>(token: unknown): Promise<T>;
}

/** Inversify plans a whole request before it builds any of it: this lets it plan, then stops it. */
export async function checkResolvable(container: Container, token: unknown): Promise<void> {
  const [trial, stopper] = [Symbol('start'), Symbol('stopper')];
  let planned = false;
  container.bind(stopper).toDynamicValue(() => {
    planned = true;
    throw new Error('The plan is sound.');
  });
  container.bind(trial).toResolvedValue(() => undefined, [stopper, token]);
  try {
    await container.getAsync(trial);
  } catch (error) {
    if (!planned) throw error;
  }
}
