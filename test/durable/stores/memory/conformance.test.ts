import {
  behavesAsDurableTransport,
  keepsKeysInOrder,
} from '../../../conformance/durable-transport';
import { keepsStoreContract } from '../../store/contract';
import { useMemory } from './support';

const memory = useMemory();
keepsStoreContract(memory, { transactions: true });
behavesAsDurableTransport(memory);
describe('keys keep their order', () => keepsKeysInOrder(memory));
