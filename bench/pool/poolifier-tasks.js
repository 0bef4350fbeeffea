import { ThreadWorker } from 'poolifier';
import { add, churn } from './tasks.js';

export default new ThreadWorker({ add, churn });
