import { nameOf, type PulseType } from './pulse';

/** @internal The version of the class's fields, from 1. */
export function versionOf(_type: PulseType): number {
  return 1;
}

/** @internal The names that a pulse of this class may be stored under: its own, then its former ones. */
export function storedNamesOf(type: PulseType): string[] {
  return [nameOf(type)];
}
