// A process that consumes until it is killed, or its parent is gone.
import { makeBus } from './bus';
import type { Site } from './site';

process.on('disconnect', () => process.exit(1));
const { nexus } = makeBus(JSON.parse(process.argv[2]!) as Site, true);
void nexus.start().then(() => process.send!('started'));
