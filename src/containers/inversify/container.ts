import { checkValue, rule } from '../../core/options';
import type { HostContainer } from '../../hosting/host';

/** An Inversify container, of version 7 or 8. Structural, so that pulsebus never loads Inversify. */
export interface ContainerLike extends HostContainer {
  bind(token: never): unknown;
  get(token: never): unknown;
}

/** @internal */
export type Token<T = unknown> = (abstract new (...args: never[]) => T) | symbol;

interface Scopes {
  inSingletonScope(): unknown;
  inTransientScope(): unknown;
}

/** @internal What is used of a container, with its types. */
export interface Container {
  isBound(token: Token): boolean;
  isCurrentBound(token: Token): boolean;
  /** Inversify 7 has it. In 8, `unbind` is synchronous. */
  unbindSync?(token: Token): void;
  unbind(token: Token): unknown;
  get<T>(token: Token<T>): T;
  getAsync<T>(token: Token<T>): Promise<T>;
  getAllAsync<T>(token: Token<T>): Promise<T[]>;
  bind<T>(token: Token<T>): {
    to(type: Token<T>): Scopes;
    toConstantValue(value: T): unknown;
    toDynamicValue(build: () => T | Promise<T>): Scopes;
    toResolvedValue(build: () => T, dependencies: Token[]): Scopes;
  };
}

const aContainer = rule(
  'an Inversify container',
  (value) => typeof (value as Container | null)?.isCurrentBound === 'function',
);

/** @internal */
export function containerOf(owner: string, container: ContainerLike): Container {
  checkValue(owner, 'container', container, aContainer);
  return container as unknown as Container;
}

/** @internal With `autobind`, `isBound` binds any class that it is asked about. This undoes that. */
export function wasBound(container: Container, token: Token): boolean {
  if (container.isCurrentBound(token)) return true;
  if (!container.isBound(token)) return false;
  if (!container.isCurrentBound(token)) return true;
  if (container.unbindSync) container.unbindSync(token);
  else container.unbind(token);
  return false;
}

/** @internal Whether the container, or one of its parents, has `autobind`. */
export function autobinds(container: Container): boolean {
  return container.isBound(class Probe {});
}
