import { keepsStoreContract } from '../../store/contract';
import { usePostgres } from './support';

keepsStoreContract(usePostgres(), { transactions: true });
