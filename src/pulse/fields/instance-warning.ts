import type { OnInstance } from '../../core/crossing';
import { kindOf } from '../../core/describe';
import type { Log } from '../../core/log/safe-log';
import { hasToJson } from './encode';

/** @internal Warns once for each class that has `toJSON`, since its users expect that form and get its insides. */
export function instanceWarning(log: Pick<Log, 'warn'>): (pulseType: string) => OnInstance {
  const warned = new WeakSet<object>();
  return (pulseType) => (instance) => {
    const prototype = Object.getPrototypeOf(instance) as object;
    if (!hasToJson(instance) || warned.has(prototype)) return;
    warned.add(prototype);
    log.warn(
      { pulseType },
      `${pulseType} holds ${kindOf(instance)}, which will arrive as a plain object of its fields: it loses its methods, and its toJSON is not used. Give its class a codec, with @pulse({ codecs }).`,
    );
  };
}
