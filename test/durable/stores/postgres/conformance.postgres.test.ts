import { behavesAsDurableTransport } from '../../../conformance/durable-transport';
import { usePostgres } from './support';

behavesAsDurableTransport(usePostgres());
