import { survivesProcesses } from '../../../conformance/durable-transport';
import { useSqlite } from './support';

survivesProcesses(useSqlite());
