import { useMemory } from '../../durable/stores/memory/support';
import { handlesFailures } from './failures';
import { runsSteps } from './steps';

const memory = useMemory();
runsSteps(memory);
handlesFailures(memory);
