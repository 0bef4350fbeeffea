/**
 * A stand-in for `target` that calls `check` before each call. What is reached through it and can run
 * SQL later is guarded too: statements, their iterators, and better-sqlite3's transaction functions.
 * The iterators are added to `iterators`, since one that is left open keeps the connection busy.
 */
export function guarded<Target extends object>(
  target: Target,
  check: () => void,
  iterators: Set<Iterator<unknown>>,
): Target {
  const originals = new WeakMap<object, object>();
  const guard = (value: unknown): unknown => {
    if (!canRunSql(value)) return value;
    if ('next' in value) iterators.add(value as Iterator<unknown>);
    const standIn = new Proxy(typeof value === 'function' ? (): void => {} : {}, {
      get: (_, name) =>
        name === 'constructor' ? value.constructor : guard(Reflect.get(value, name)),
      has: (_, name) => name in value,
      getPrototypeOf: () => Reflect.getPrototypeOf(value),
      apply: (_, self: object, values: unknown[]) => {
        check();
        // A native method needs the real object as `this`.
        return guard(Reflect.apply(value as () => unknown, originals.get(self) ?? self, values));
      },
    });
    originals.set(standIn, value);
    return standIn;
  };
  return guard(target) as Target;
}

function canRunSql(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return typeof value === 'function';
  const methods = value as Record<string, unknown>;
  return ['prepare', 'run', 'next'].some((name) => typeof methods[name] === 'function');
}
