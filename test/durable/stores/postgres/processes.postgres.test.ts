import { survivesProcesses } from '../../../conformance/durable-transport';
import { usePostgres } from './support';

survivesProcesses(usePostgres(), 'is refused');
