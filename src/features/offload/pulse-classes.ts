import { sep } from 'node:path';
import { describe } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import { aPulseType, nameOf, type Pulse, type PulseType } from '../../pulse/pulse';
import { fromWire, type WirePulse } from '../../pulse/wire';
import { exportsOf } from '../../toolkits/workers/loading/module-path';

/** The pulse classes that this thread knows. Those that a `Flow.of` names come before mere exports. */
export class PulseClasses {
  readonly #byName = new Map<string, PulseType>();

  addNamed(types: readonly PulseType[]): void {
    for (const type of types) this.#byName.set(nameOf(type), type);
  }

  addExportsOf(module: unknown): void {
    for (const value of exportsOf(module).values()) {
      if (!aPulseType.accepts(value)) continue;
      const name = nameOf(value as PulseType);
      if (!this.#byName.has(name)) this.#byName.set(name, value as PulseType);
    }
  }

  readonly revive = (wire: WirePulse): Pulse =>
    fromWire(this.#byName.get(wire.type) ?? this.#search(wire.type), wire);

  /** Node lists the CommonJS modules that it has loaded. It has no such list of ES modules. */
  #search(name: string): PulseType {
    for (const [path, module] of Object.entries(require.cache)) {
      if (!path.includes(`${sep}node_modules${sep}`)) this.addExportsOf(module?.exports);
    }
    const type = this.#byName.get(name);
    if (type) return type;
    throw new PulseBusError(
      'UNKNOWN_PULSE_TYPE',
      `No pulse class called ${describe(name)} is known in the worker thread. Name it in the flow's Flow.of(…), or export it from the flow's module or the workers.setup module. In a bundle, list it in startBundle's "pulses".`,
    );
  }
}
