import { useSqlite } from '../../durable/stores/sqlite/support';
import { handlesFailures } from './failures';
import { runsSteps } from './steps';

const sqlite = useSqlite();
runsSteps(sqlite);
handlesFailures(sqlite);
