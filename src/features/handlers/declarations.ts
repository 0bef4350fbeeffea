import type { FlowOptions } from '../../pulse/flow-options';
import type { PulseType } from '../../pulse/pulse';

/** What `@OnPulse` says about one method. */
export interface Declaration {
  readonly types: readonly PulseType[];
  readonly options: FlowOptions;
}

export type Declarations = Map<string | symbol, Declaration>;

// A standard decorator reaches its class only through the class's metadata, which TypeScript makes
// only where this symbol exists. Node lacks it, and other compilers fall back on this same one.
const symbols = Symbol as { metadata?: symbol };
if (!symbols.metadata) Reflect.set(Symbol, 'metadata', Symbol.for('Symbol.metadata'));

const byOwner = new WeakMap<object, Declarations>();

/** `owner` is a class's prototype for a legacy decorator, and its metadata for a standard one. */
export function ownDeclarations(owner: object): Declarations {
  if (!byOwner.has(owner)) byOwner.set(owner, new Map());
  return byOwner.get(owner)!;
}

/** The decorated methods of a class. A subclass's decorator replaces that of its base. */
export function declarationsOf(prototype: object | null | undefined): Declarations {
  if (!prototype) return new Map();
  const type = ownValue(prototype, 'constructor');
  const metadata = type && symbols.metadata && ownValue(type, symbols.metadata);
  return new Map([
    ...declarationsOf(Object.getPrototypeOf(prototype) as object | null),
    ...(byOwner.get(prototype) ?? []),
    ...((metadata && byOwner.get(metadata)) ?? []),
  ]);
}

function ownValue(owner: object, key: PropertyKey): object | undefined {
  return Object.getOwnPropertyDescriptor(owner, key)?.value as object | undefined;
}
