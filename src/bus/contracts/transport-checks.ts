import { invalidOption } from '../../core/options';
import type { FlowPlan } from './flow-plan';
import { roleOf } from './flow-role';
import type { Settings } from './settings';

const GIVE_ONE = 'Give it one, such as bullmqTransport(…) or postgresTransport(…).';

/** Throws unless the bus's transport can do all that the bus and its flows ask of it. */
export function checkTransport(settings: Settings, plans: readonly FlowPlan[]): void {
  const { transport, publishes, asyncContext } = settings;
  if (publishes.length > 0 && !transport)
    throw invalidOption('The bus', `it has "publishes", but no "transport". ${GIVE_ONE}`);
  if (transport?.transactions?.current && !asyncContext) {
    throw invalidOption(
      'The bus',
      `with "asyncContext: false" a flow could join any sender's transaction. Remove that, or the transport's "transactions.current".`,
    );
  }
  for (const { name, type, key, transactional } of plans.filter((plan) => plan.durable)) {
    const role = roleOf(type);
    if (role) checkRole(`The ${role.kind} ${name}`, settings);
    const refuse = (problem: string): never => {
      throw invalidOption(`Flow ${name}`, problem);
    };
    const needsPostgres = (option: string): never =>
      refuse(
        `a durable flow cannot honour "${option}" on this transport. Use PostgreSQL (postgresTransport) or SQLite (sqliteTransport), or remove it.`,
      );
    if (!transport) refuse(`it is "durable", but the bus has no "transport". ${GIVE_ONE}`);
    if (key && !transport!.transactions) needsPostgres('key');
    if (transactional && !transport!.transactions) needsPostgres('transactional');
  }
}

function checkRole(owner: string, { transport, asyncContext }: Settings): void {
  if (!transport?.transactions) {
    throw invalidOption(
      owner,
      'it needs a transport that keeps each key in order: PostgreSQL (postgresTransport), SQLite (sqliteTransport) or, in tests, memoryTransport.',
    );
  }
  if (asyncContext) return;
  throw invalidOption(
    owner,
    'with "asyncContext: false", what it sends through a Conduit could not commit with it. Remove that option.',
  );
}
