/** jest gives this to each module that it loads. */
declare const jest: unknown;

/**
 * Loads a module when it is first needed. Pass `() => require('name')`, which a bundler can follow.
 * Under jest it loads at once, since after `resetModules` it would get other copies of our classes.
 */
export function lazy<Module>(load: () => unknown): () => Module {
  let loaded = typeof jest === 'undefined' ? undefined : load();
  return () => (loaded ??= load()) as Module;
}
