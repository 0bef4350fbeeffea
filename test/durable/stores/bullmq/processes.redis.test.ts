import { survivesProcesses } from '../../../conformance/durable-transport';
import { useRedis } from './support';

survivesProcesses(useRedis(), 'goes on');
