import { behavesAsDurableTransport } from '../../../conformance/durable-transport';
import { useRedis } from './support';

behavesAsDurableTransport(useRedis());
