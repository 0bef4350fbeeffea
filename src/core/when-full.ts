import { oneOf, type Rule } from './options';

/** What a full queue does with one more item. `'drop-newest'` drops the incoming one. */
export type WhenFull = 'wait' | 'reject' | 'drop-oldest' | 'drop-newest';

export const aWhenFull: Rule = oneOf('wait', 'reject', 'drop-oldest', 'drop-newest');
