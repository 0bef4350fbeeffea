import type { Transport } from '../../bus/contracts/transport';
import { loadPino } from '../../core/log/pino';
import { PulseRegistry } from '../../pulse/wire';
import type { Session } from './session';

/** Opens a session with no bus, which no process learns of, and closes it after `work`. */
export async function withManagingSession<T>(
  transport: Transport,
  work: (session: Session) => Promise<T>,
): Promise<T> {
  const session = await transport.connect({
    onlyManages: true,
    logger: loadPino().pino({ enabled: false }),
    pulses: new PulseRegistry(),
    flows: [],
    stuckAfterMs: Infinity,
    isBusy: () => false,
    problems: () => [],
  });
  return work(session as Session).finally(() => session.close());
}
