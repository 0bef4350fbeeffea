import { keepsStoreContract } from '../../store/contract';
import { useMemory } from './support';

keepsStoreContract(useMemory(), { transactions: true });
