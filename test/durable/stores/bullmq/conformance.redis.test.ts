import { behavesAsDurableTransport } from '../../../conformance/durable-transport';
import { keepsStoreContract } from '../../store/contract';
import { useRedis } from './support';

const redis = useRedis();
behavesAsDurableTransport(redis);
keepsStoreContract(redis, { transactions: false });
