import { usePostgres } from '../../durable/stores/postgres/support';
import { handlesFailures } from './failures';
import { runsSteps } from './steps';

const postgres = usePostgres();
runsSteps(postgres);
handlesFailures(postgres);
