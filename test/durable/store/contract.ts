import { keepsDirectory } from './directory';
import { keepsRows } from './rows';
import type { Transports } from './support';
import { writesTogether } from './transactions';

/** The rules of the `Store` interface, below the engine. */
export function keepsStoreContract(
  transports: Transports,
  { transactions }: { transactions: boolean },
) {
  describe('the rows of a store', () => keepsRows(transports));
  describe('the directory of a store', () => keepsDirectory(transports));
  if (transactions) describe('a store with transactions', () => writesTogether(transports));
}
