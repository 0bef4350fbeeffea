/** Replaces a method with one that can call the original. */
export function plant(
  prototype: any,
  name: string,
  broken: (original: any, ...args: any[]) => unknown,
) {
  const original = prototype[name];
  jest.spyOn(prototype, name).mockImplementation(function (this: unknown, ...args) {
    return broken(original.bind(this), ...args);
  });
}
