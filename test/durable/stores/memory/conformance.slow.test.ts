import {
  behavesAsDurableTransport,
  keepsKeysInOrder,
} from '../../../conformance/durable-transport';
import { useMemory } from './support';

const memory = useMemory();
behavesAsDurableTransport(memory);
describe('keys keep their order', () => keepsKeysInOrder(memory));
