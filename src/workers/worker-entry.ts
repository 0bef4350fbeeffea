import { workerData } from 'node:worker_threads';
import type { ThreadData } from './protocol';
import { Runner } from './runner';

new Runner(workerData as ThreadData).start();
