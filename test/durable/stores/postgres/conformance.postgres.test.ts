import {
  behavesAsDurableTransport,
  keepsKeysInOrder,
} from '../../../conformance/durable-transport';
import { usePostgres } from './support';

const postgres = usePostgres();
behavesAsDurableTransport(postgres);
describe('keys keep their order', () => keepsKeysInOrder(postgres));
