import { runInThisContext } from 'node:vm';
import type * as PgBossModule from 'pg-boss' with { 'resolution-mode': 'import' };
import { checkPeerVersion } from '../../../core/loading/peer-version';
import { requirePeers } from '../../../core/loading/peers';

export type PgBoss = PgBossModule.PgBoss;

const ENTRY_POINT = 'pulsebus/postgres';

requirePeers(ENTRY_POINT, {
  pg: (): unknown => require('pg'),
  'pg-boss': loadPgBoss,
});
checkPeerVersion(ENTRY_POINT, require('pg/package.json'), '8.11.0', 8);
checkPeerVersion(ENTRY_POINT, require('pg-boss/package.json'), '12.40.0', 12);

/** The version of the tables that the installed pg-boss works on. */
export const PG_BOSS_SCHEMA = (require('pg-boss/package.json') as { pgboss: { schema: number } })
  .pgboss.schema;

export const pgBoss = loadPgBoss();

function loadPgBoss(): typeof PgBossModule {
  try {
    return require('pg-boss') as typeof PgBossModule;
  } catch (error) {
    // pg-boss is an ES module, which jest's `require` cannot load. Node's own can.
    const outer = runInThisContext('process') as NodeJS.Process;
    if (outer === process) throw error;
    const load = outer.getBuiltinModule('module').createRequire(__filename);
    return load('pg-boss') as typeof PgBossModule;
  }
}
