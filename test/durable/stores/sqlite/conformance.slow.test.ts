import { behavesAsDurableTransport } from '../../../conformance/durable-transport';
import { useSqlite } from './support';

behavesAsDurableTransport(useSqlite());
