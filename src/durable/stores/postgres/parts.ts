import type { Logger } from 'pino';
import type { PulseRegistry } from '../../../pulse/wire';
import type { Database } from './database';
import type { JobSql } from './job-sql';
import type { Settings } from './options';
import type { PgBoss } from './peers';
import type { Routines } from './routines';

/** What the classes of one session share. */
export interface SessionParts {
  readonly settings: Settings;
  readonly logger: Logger;
  readonly pulses: PulseRegistry;
  readonly database: Database;
  readonly sql: JobSql;
  readonly boss: PgBoss;
  readonly routines: Routines;
}
