/** One parameter of a constructor or a factory. */
export interface Dependency {
  readonly token: unknown;
  readonly optional: boolean;
}

/** The parameters that Nest would inject, read without loading Nest. */
export function dependenciesOf(provider: {
  readonly useClass: object | undefined;
  readonly inject?: readonly unknown[];
}): Dependency[] {
  const { useClass, inject = [] } = provider;
  const read = <T>(key: string): T[] =>
    (useClass && (Reflect.getMetadata(key, useClass) as T[])) ?? [];
  const entries = [...inject, ...read('design:paramtypes')];
  for (const { index, param } of read<{ index: number; param: unknown }>('self:paramtypes'))
    entries[index] = param;
  const optionals = read<number>('optional:paramtypes');
  return Array.from(entries, (entry, index) => {
    const { token, optional, forwardRef } = (
      typeof entry === 'object' ? { ...entry } : {}
    ) as Partial<Dependency & { forwardRef: () => unknown }>;
    return {
      token: forwardRef?.() ?? token ?? entry,
      optional: optional ?? optionals.includes(index),
    };
  });
}
