import { AsyncLocalStorage } from 'node:async_hooks';
import { AuditFlow, verifyAuditTrail } from 'pulsebus';
import { compile, withBus } from '../../containers/nestjs/support';
import { Data, linesOf, newFile } from './support';

test('trails among the providers record a pulse sent before the start, as it was then', async () => {
  const [first, second] = [newFile(), newFile()];
  const users = new AsyncLocalStorage<{ user: string }>();
  const context = () => users.getStore();
  const providers = [
    { provide: AuditFlow, useValue: new AuditFlow({ file: first, context }) },
    {
      provide: 'SECURITY',
      useFactory: async () => new AuditFlow({ name: 'Security', file: second, context }),
    },
  ];
  const { app, conduit, nexus } = await compile(withBus({ providers }, { flows: [AuditFlow] }));
  const [order, session] = [{ total: 1 }, { user: 'ada' }];
  await users.run(session, () => conduit.send(new Data({ order })));
  [order.total, session.user] = [2, 'bob'];
  await app.init();
  await app.close();

  expect(Object.keys(nexus.stats().flows).sort()).toEqual(['AuditFlow', 'Security']);
  for (const file of [first, second]) {
    const line = { context: { user: 'ada' }, payload: { order: { total: 1 } } };
    expect(linesOf(file)).toMatchObject([line]);
    expect(await verifyAuditTrail(file)).toMatchObject({ ok: true });
  }
});
