import { keepsStoreContract } from '../../store/contract';
import { useSqlite } from './support';

keepsStoreContract(useSqlite(), { transactions: true });
