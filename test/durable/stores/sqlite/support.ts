import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DatabaseSync, type DatabaseSyncInstance } from '@photostructure/sqlite';
import { sqliteTransport, type SqliteOptions } from 'pulsebus/sqlite';

export { subject, until } from '../../../conformance/store';

/** A new file for each test. All stay until the last test is over, since buses stop after each. */
export function useSqlite() {
  const folder = mkdtempSync(join(tmpdir(), 'pulsebus-'));
  const handles: DatabaseSyncInstance[] = [];
  let tests = 0;
  beforeEach(() => void tests++);
  afterAll(() => {
    for (const handle of handles) if (handle.isOpen) handle.close();
    rmSync(folder, { recursive: true, force: true });
  });
  const file = () => join(folder, `${tests}.db`);
  const open = (options = {}, path = file()) => {
    handles.push(new DatabaseSync(path, { timeout: 5000, ...options }));
    return handles.at(-1)!;
  };
  const rows = (sql: string, ...values: unknown[]) => {
    const handle = open();
    try {
      return handle
        .prepare(sql)
        .all(...values)
        .map((row: any) => ({ ...row }));
    } finally {
      handle.close();
    }
  };
  return {
    file,
    /** A connection such as an application has. */
    open,
    rows,
    /** Bus options that put durable flows in this test's file. */
    bus: (more: SqliteOptions = {}) => ({
      transport: sqliteTransport(more.database ? more : { file: file(), ...more }),
    }),
    recipe: () => ({
      entryPoint: 'pulsebus/sqlite',
      factory: 'sqliteTransport',
      options: { file: file() },
    }),
    async countWaiting(flow: string) {
      const sql = `SELECT id FROM pulsebus_row WHERE flow = ? AND state NOT IN ('running', 'dead')`;
      return rows(sql, flow).length;
    },
    async plant(flow: string, text: string) {
      const sql = `INSERT INTO pulsebus_row
        (flow, state, stage, due_at, priority, sent_at, type, version, pulse_id, correlation_id, text)
        VALUES (?, 'waiting', 'ready', ?, 0, ?, '', 1, '', '', ?)`;
      rows(sql, flow, Date.now(), Date.now(), text);
    },
  };
}
