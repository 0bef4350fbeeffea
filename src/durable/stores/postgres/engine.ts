import type { Database } from './database';
import type { FlowQueue } from './flow-queue';
import { queuesOf } from './names';
import type { Settings } from './options';
import { pgBoss, type PgBoss } from './peers';

/** pg-boss with its background work off: its retention and its expiry would lose pulses. */
export function createBoss(database: Database, { migrate }: Settings): PgBoss {
  const executeSql = async (text: string, values?: unknown[]): Promise<{ rows: unknown[] }> => {
    // An upgrade of pg-boss's tables takes as long as they are large.
    const isUpgrade = !values?.length && /\b(CREATE|ALTER|DROP|REINDEX)\b/.test(text);
    const timeoutMs = isUpgrade ? Infinity : database.backgroundTimeoutMs;
    return { rows: await database.withClient((query) => query(text, values), timeoutMs) };
  };
  return new pgBoss.PgBoss({
    db: { executeSql },
    schema: database.schema,
    migrate,
    supervise: false,
    schedule: false,
    registerInstance: false,
    openTelemetry: { enabled: false },
  });
}

export async function createQueues(boss: PgBoss, queues: readonly FlowQueue[]): Promise<void> {
  const existing = new Set((await boss.getQueues()).map(({ name }) => name));
  for (const { flow } of queues) {
    const [plain, keyed] = queuesOf(flow.name);
    if (!existing.has(plain)) await boss.createQueue(plain, { policy: 'standard' });
    if (!existing.has(keyed)) await boss.createQueue(keyed, { policy: 'key_strict_fifo' });
  }
}
