/** Disposes of `value` by `Symbol.asyncDispose` or `Symbol.dispose`, if it has either. */
export function dispose(value: unknown): void | PromiseLike<void> {
  const disposable = value as Partial<Disposable & AsyncDisposable> | null | undefined;
  return (disposable?.[Symbol.asyncDispose] ?? disposable?.[Symbol.dispose])?.call(disposable);
}
