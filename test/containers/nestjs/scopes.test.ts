import { Inject, Injectable, Optional, Scope, type Provider } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { BatchFlow, Flow, flow } from 'pulsebus';
import { PulseBusModule } from 'pulsebus/nestjs';
import { Ping } from '../../support/bus';
import { logs, moduleOf, Recorder, seen, start, withBus } from './support';

@Injectable({ scope: Scope.REQUEST })
class UnitOfWork {
  constructor(@Inject(REQUEST) readonly request: unknown) {}
}

@Injectable()
class Repository {
  constructor(readonly work: UnitOfWork) {}
}

@Injectable()
class Save extends Flow.of(Ping) {
  constructor(
    readonly work: UnitOfWork,
    readonly repository: Repository,
  ) {
    super();
  }

  handle() {
    seen.push(this);
  }
}

const saveFactory = {
  inject: [UnitOfWork, Repository],
  useFactory: (work: UnitOfWork, repository: Repository) => new Save(work, repository),
};

test.each<[string, Provider[]]>([
  ['by class', [Save]],
  ['by class, and aliased', [Save, { provide: 'alias', useExisting: Save }]],
  ['as request-scoped', [{ provide: 'save', useClass: Save, scope: Scope.REQUEST }]],
  ['as transient', [{ provide: Save, useClass: Save, scope: Scope.TRANSIENT }]],
  ['by a factory under its class', [{ provide: Save, ...saveFactory }]],
  ['by a factory under a string', [{ provide: 'save', ...saveFactory, scope: Scope.REQUEST }]],
])(
  'a flow with request-scoped dependencies, provided %s, has a scope per pulse',
  async (_, own) => {
    const imports = [moduleOf({ providers: [UnitOfWork, Repository, ...own] })];
    const { conduit } = await start(withBus({ imports }, { defaults: { concurrency: 2 } }));
    const pulses = [new Ping(1), Object.freeze(new Ping(2)) as Ping];
    await Promise.all(pulses.map((pulse) => conduit.sendAndWait(pulse)));

    const flows = seen as Save[];
    expect(flows).toHaveLength(2);
    expect(new Set(flows.map(({ work }) => work.request))).toEqual(new Set(pulses));
    for (const { work, repository } of flows) expect(repository.work).toBe(work);
    expect(logs.filter(([level]) => level !== 'log')).toEqual([]);
  },
);

describe('an instance for each pulse, disposed of after', () => {
  let built = 0;
  @Injectable()
  class Counted extends Flow.of(Ping) {
    readonly id = ++built;

    constructor(
      @Inject('tag') readonly tag: string,
      @Optional() @Inject('absent') readonly absent?: string,
    ) {
      super();
    }

    handle() {
      seen.push(this.tag);
    }

    [Symbol.dispose]() {
      seen.push(this.id);
    }
  }
  const inject = ['tag', { token: 'absent', optional: true }];
  const useFactory = (tag: string) => new Counted(tag);

  test.each<[string, Provider, 'pulse' | undefined]>([
    ["a class with scope 'pulse'", Counted, 'pulse'],
    ["a factory with scope 'pulse'", { provide: 'flow', inject, useFactory }, 'pulse'],
    [
      'a transient class',
      { provide: 'flow', useClass: Counted, scope: Scope.TRANSIENT },
      undefined,
    ],
    [
      'a transient factory',
      { provide: 'flow', inject, useFactory, scope: Scope.TRANSIENT },
      undefined,
    ],
  ])('%s', async (_, provider, scope) => {
    const { conduit } = await start(
      withBus({
        imports: [PulseBusModule.forFeature(Counted, { scope })],
        providers: [provider, { provide: 'tag', useValue: 'x' }],
      }),
    );
    built = 0;
    await conduit.sendAndWait(new Ping());
    await conduit.sendAndWait(new Ping());
    expect(seen).toEqual(['x', 1, 'x', 2]);
  });

  test('but a value is its one instance', async () => {
    const providers = [{ provide: Counted, useValue: new Counted('x') }];
    const { conduit } = await start(withBus({ providers }, { defaults: { scope: 'pulse' } }));
    await conduit.sendAndWait(new Ping());
    expect(seen).toEqual(['x']);
  });
});

test('the REQUEST of a batch flow is its batch', async () => {
  @Injectable()
  @flow({ batch: { size: 2, maxWaitMs: 60_000 } })
  class Many extends BatchFlow.of(Ping) {
    @Inject(REQUEST) request: unknown;

    handleBatch() {
      seen.push(this.request);
    }
  }
  const { conduit, nexus } = await start(withBus({ providers: [Many] }));
  await conduit.sendAll([new Ping(1), new Ping(2)]);
  await nexus.idle();
  expect(seen).toEqual([[new Ping(1), new Ping(2)]]);
});

test('a request-scoped flow that lacks a dependency fails the start', async () => {
  const providers = [{ provide: Save, useClass: Save, scope: Scope.REQUEST }, UnitOfWork];
  await expect(start(withBus({ providers }))).rejects.toThrow(/Save.*Repository/);
});

test('a mock stands in for a request-scoped flow', async () => {
  const handle = jest.fn();
  const builder = withBus({ providers: [Save, UnitOfWork, Repository] });
  const { conduit } = await start(builder.overrideProvider(Save).useValue({ handle }));
  await conduit.sendAndWait(new Ping());
  expect(handle).toHaveBeenCalledTimes(1);
});

describe('scoped factories under other tokens', () => {
  const begin = jest.fn();
  const scope = Scope.REQUEST;
  const providers: Provider[] = [
    { provide: 'database', useValue: { begin, makeFlow: () => new Recorder() } },
    { provide: 'work', scope, inject: ['database'], useFactory: (db) => ({ id: db.begin() }) },
    { provide: 'hidden', scope, inject: ['database'], useFactory: (db) => db.makeFlow() },
    { provide: 'tenant', inject: [REQUEST], useFactory: async (req) => `db-${req.tenant}` },
    { provide: 'endless', scope, useFactory: () => new Promise(() => {}) },
  ];

  test('touch no real dependency, and are named if they might hide a flow', async () => {
    await start(withBus({ providers }));
    expect(begin).not.toHaveBeenCalled();
    expect(logs.map(([level]) => level)).toEqual(['log', 'warn']);
    expect(logs.map(([, text]) => text.match(/\w+(?= in RootTestModule)/g))).toEqual([
      ['work', 'hidden', 'tenant', 'endless'],
      ['hidden', 'tenant', 'endless'],
    ]);
    expect(logs[0]![1]).toMatch(/dummy arguments.*inspectFactories: false/);
  });

  test('are left alone with inspectFactories: false', async () => {
    const useFactory = jest.fn();
    await start(
      withBus({ providers: [{ provide: 'any', scope, useFactory }] }, { inspectFactories: false }),
    );
    expect(useFactory).not.toHaveBeenCalled();
    expect(logs).toEqual([]);
  });
});
