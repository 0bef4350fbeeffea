import type { ClientBase } from 'pg';
import type { StoreHost } from '../../store/store';

const NO_CANCEL = 'a statement that times out is not cancelled on the server';

/** The fields of pg's client that the store reads and pg does not promise, with the cost of losing each. */
const PARTS = [
  { name: 'processID', type: 'number', loss: NO_CANCEL },
  { name: 'secretKey', type: 'number', loss: NO_CANCEL },
  { name: 'readyForQuery', type: 'boolean', loss: 'a send in a transaction may take longer' },
];

/** The store works without them, so one warning is enough. */
export function warnOfMissingParts(client: ClientBase, log: StoreHost['log']): void {
  const missing = PARTS.filter(({ name, type }) => typeof Reflect.get(client, name) !== type);
  if (missing.length === 0) return;
  const losses = [...new Set(missing.map(({ loss }) => loss))].join(', and ');
  log.warn(
    { missing: missing.map(({ name }) => name) },
    `This client of pg lacks fields that pulsebus/postgres reads, so ${losses}. Upgrade pulsebus, or use the JavaScript client of pg 8.`,
  );
}
