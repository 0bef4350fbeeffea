import { PulseBusError } from './errors';

// A standard decorator reaches its class only through the class's metadata, which TypeScript makes
// only where this symbol exists. Node lacks it, and other compilers fall back on this same one.
const symbols = Symbol as { metadata?: symbol };
if (!symbols.metadata) Reflect.set(Symbol, 'metadata', Symbol.for('Symbol.metadata'));

/** What decorators, legacy or standard, have said about the methods of classes. */
export class DecoratedMethods<Declaration> {
  /** By a class's prototype for a legacy decorator, and by its metadata for a standard one. */
  readonly #byOwner = new WeakMap<object, Map<string | symbol, Declaration>>();

  /**
   * Gives the decorator called `name`.
   * @param declare Is given what the decorators below it on the same method have declared.
   */
  decorator(
    name: string,
    declare: (below: Declaration | undefined, key: string | symbol) => Declaration,
  ): (target: unknown, where: unknown) => void {
    return (target, where) => {
      const { owner, key } = locate(name, target, where);
      const own = this.#byOwner.get(owner) ?? new Map<string | symbol, Declaration>();
      this.#byOwner.set(owner, own.set(key, declare(own.get(key), key)));
    };
  }

  /** The decorated methods of a class. A subclass's decorator replaces that of its base. */
  of(prototype: object | null | undefined): Map<string | symbol, Declaration> {
    if (!prototype) return new Map();
    const type = ownValue(prototype, 'constructor');
    const metadata = type && symbols.metadata && ownValue(type, symbols.metadata);
    return new Map([
      ...this.of(Object.getPrototypeOf(prototype) as object | null),
      ...(this.#byOwner.get(prototype) ?? []),
      ...((metadata && this.#byOwner.get(metadata)) ?? []),
    ]);
  }
}

/** A standard decorator's second argument is a context, and a legacy one's is the method's name. */
function locate(
  name: string,
  target: unknown,
  where: unknown,
): { owner: object; key: string | symbol } {
  if (typeof where === 'object') {
    const context = where as ClassMethodDecoratorContext;
    if (context.kind !== 'method' || context.static || context.private) throw misplaced(name);
    if (context.metadata) return { owner: context.metadata, key: context.name };
    throw new PulseBusError(
      'INVALID_FLOW',
      `${name} needs decorator metadata. Use TypeScript 5.2 or later, or experimentalDecorators.`,
    );
  }
  const key = where as string | symbol;
  if (typeof target !== 'object' || !target || !(key in target)) throw misplaced(name);
  return { owner: target, key };
}

function misplaced(name: string): PulseBusError {
  return new PulseBusError(
    'INVALID_FLOW',
    `${name} goes on an instance method: not on a class, a field, or a static or #private method.`,
  );
}

function ownValue(owner: object, key: PropertyKey): object | undefined {
  return Object.getOwnPropertyDescriptor(owner, key)?.value as object | undefined;
}
