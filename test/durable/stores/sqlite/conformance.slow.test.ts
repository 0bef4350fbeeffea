import {
  behavesAsDurableTransport,
  keepsKeysInOrder,
} from '../../../conformance/durable-transport';
import { useSqlite } from './support';

const sqlite = useSqlite();
behavesAsDurableTransport(sqlite);
keepsKeysInOrder(sqlite);
