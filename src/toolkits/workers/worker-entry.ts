import { workerData } from 'node:worker_threads';
import type { ThreadData } from './messages/protocol';
import { TaskRunner } from './task-runner';

new TaskRunner(workerData as ThreadData).start();
