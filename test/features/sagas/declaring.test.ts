import { runInThisContext } from 'node:vm';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { Container } from 'inversify';
import * as pulsebus from 'pulsebus';
import { addSaga, ContinuedBy, Saga, saga, StartedBy, toMermaid, type SagaContext } from 'pulsebus';
import { bullmqTransport } from 'pulsebus/bullmq';
import { instrument } from 'pulsebus/otel';
import { memoryTransport } from 'pulsebus/testing';
import { ModuleKind, ScriptTarget, transpileModule } from 'typescript';
import { start, withBus } from '../../containers/nestjs/support';
import { failureOf, Ping } from '../../support/bus';
import { telemetry, useContextManager } from '../otel/support';
import {
  Begin,
  Command,
  HOUR,
  makeSagaBus,
  Next,
  Note,
  scriptedSaga,
  startScripted,
  Undo,
} from './support';
import type { Script } from './support';

// `tsc` checks this file: each @ts-expect-error is itself an error if the line after it compiles.

test('a wrong method name, pulse type or state does not compile, and fails its step if forced', async () => {
  @saga({ name: 'typed', key: 'key' })
  class Typed extends Saga<{ paid: boolean }> {
    initialState() {
      return { paid: false };
    }

    @StartedBy(Begin)
    begin(_: Begin, saga: SagaContext<Typed>) {
      saga.setTimer('giveUp', HOUR);
      saga.setTimer('bare', HOUR);
      // @ts-expect-error It is a boolean.
      saga.state.paid = 'yes';
      // @ts-expect-error It takes a pulse.
      saga.clearTimer('next');
      // @ts-expect-error So does this.
      saga.clearTimer('begin');
      // @ts-expect-error It is no step.
      saga.clearTimer('initialState');
      // @ts-expect-error There is no such method.
      saga.send(new Command('a'), { onFailure: 'giveup' });
    }

    // @ts-expect-error It is given a Next.
    @ContinuedBy(Next)
    next(_: Ping) {}

    // @ts-expect-error It has no such field.
    @ContinuedBy(Ping, { key: 'orderId' })
    ping(_: Ping) {}

    giveUp(saga: SagaContext<Typed>) {
      return saga.setTimer('giveUp', 1);
    }

    bare() {}
  }
  const { nexus, conduit, letters } = makeSagaBus(Typed, { transport: memoryTransport() });
  await nexus.start();
  await conduit.send(new Begin('a'));
  await nexus.idle();
  expect(letters[0]!.error).toMatchObject({
    message: expect.stringContaining("'next' takes a pulse"),
  });
});

describe.each([true, false])('with experimentalDecorators %p', (experimentalDecorators) => {
  function compile(source: string) {
    const compilerOptions = {
      experimentalDecorators,
      target: ScriptTarget.ES2022,
      module: ModuleKind.CommonJS,
    };
    const scope = { ...pulsebus, Symbol, Begin, Next, exports: {} as any };
    const { outputText } = transpileModule(source, { compilerOptions });
    runInThisContext(`(${Object.keys(scope).join()}) => { ${outputText} }`)(
      ...Object.values(scope),
    );
    return scope.exports.Made;
  }

  test('a saga runs, with inherited steps and keys of their own', async () => {
    const Made = compile(`
      class Base extends Saga {
        initialState() { return {}; }
        @StartedBy(Begin) begin(_, saga) { saga.state.begun = true; }
      }
      @saga({ name: 'made', key: 'key' })
      export class Made extends Base {
        @ContinuedBy(Next, { key: (next) => next.word }) next(_, { end }) { end(); }
      }`);
    const { nexus, conduit } = makeSagaBus(Made, { transport: memoryTransport() });
    await nexus.start();
    await conduit.sendAll([new Begin('a'), new Next('other', 'a')]);
    await nexus.idle();
    expect(await nexus.sagas.get('made', 'a')).toMatchObject({
      status: 'ended',
      state: { begun: true },
    });
  });

  const begin = '@StartedBy(Begin) begin() {}';
  test.each([
    ['', begin, /has no @saga/],
    [`@saga({ key: 'key' })`, begin, /"name" takes/],
    [`@saga({ name: 'a', key: 'key', worker: 'x' })`, begin, /unknown option "worker"/],
    [`@saga({ name: 'a', key: 'key', version: 2 })`, begin, /no step from version 1/],
    [`@saga({ name: 'a' })`, begin, /no "key" for Begin/],
    [`@saga({ name: 'a', key: () => 1, subscribe: true })`, begin, /Give a field's name/],
    [`@saga({ name: 'a', key: 'key' })`, '@ContinuedBy(Next) next() {}', /no way to start/],
    [
      `@saga({ name: 'a', key: 'key' })`,
      `${begin} @ContinuedBy(Begin) again() {}`,
      /two steps for Begin/,
    ],
    [`@saga({ name: 'a', key: 'key' })`, '@StartedBy(Begin) static begin() {}', /instance method/],
  ])('%s with %s is refused', (decorator, body, message) => {
    const source = `${decorator} export class Made extends Saga { ${body} }`;
    expect(() => addSaga(new Container(), compile(source))).toThrow(message);
  });
});

test.each([Scope.DEFAULT, Scope.REQUEST])(
  'Nest finds a saga among its providers (scope %p)',
  async (scope) => {
    @Injectable({ scope })
    @saga({ name: 'nested', key: 'key' })
    class Nested extends Saga<{ greeting: string }> {
      constructor(@Inject('greeting') private readonly greeting: string) {
        super();
      }

      initialState() {
        return { greeting: this.greeting };
      }

      @StartedBy(Begin)
      begin() {}
    }
    const providers = [Nested, { provide: 'greeting', useValue: 'hello' }];
    const { nexus, conduit } = await start(
      withBus({ providers }, { transport: memoryTransport() }),
    );
    await conduit.send(new Begin('a'));
    await nexus.idle();
    expect((await nexus.sagas.get('nested', 'a'))!.state).toEqual({ greeting: 'hello' });
  },
);

test.each([
  ['no transport', () => ({})],
  ['Redis', () => ({ transport: bullmqTransport({ connection: { host: '127.0.0.1' } }) })],
])('a saga is refused with %s, before anything connects', async (_, options) => {
  const { nexus } = makeSagaBus(scriptedSaga({}), options());
  const error = {
    code: 'INVALID_OPTION',
    message: expect.stringMatching(/postgresTransport.*sqliteTransport.*memoryTransport/),
  };
  expect(await failureOf(nexus.start())).toMatchObject(error);
  expect(await failureOf(nexus.sagas.count())).toMatchObject(error);
});

test.each<[string, Script[string]]>([
  ['a command', (saga) => saga.send(new Note('a'), { onFailure: 'failed' })],
  ['an undo', (saga) => saga.undoWith(new Note('a'))],
])('%s that goes to no durable flow fails its step', async (_, begin) => {
  const bus = await startScripted({ transport: memoryTransport() }, { script: { begin } });
  await bus.run(new Begin('a', 'begin'));
  expect(bus.letters[0]!.error).toMatchObject({
    message: expect.stringContaining('exactly one durable flow'),
  });
  expect(await failureOf(bus.nexus.sagas.get('subjcet', 'a'))).toMatchObject({
    message: expect.stringContaining('The sagas are: subject'),
  });
});

test('three days pass at once, and the graph and the trace show the saga', async () => {
  useContextManager();
  const transport = memoryTransport();
  const script: Script = {
    begin: (saga) => (saga.undoWith(new Undo('a', 'undone')), saga.setTimer('ring', 72 * HOUR)),
    ring: (saga) => saga.compensate(),
  };
  const bus = await startScripted({ transport }, { script });
  const { providers, named, ancestries } = telemetry();
  instrument(bus.nexus, providers);
  await bus.run(new Begin('a', 'begin'));
  await transport.advance(71 * HOUR);
  expect(bus.done).toEqual([]);
  await transport.advance(HOUR);
  expect(bus.done).toEqual(['undone']);

  expect(bus.nexus.graph().nodes).toContainEqual({
    id: 'flow:subject',
    label: 'subject',
    kind: 'saga',
  });
  expect(toMermaid(bus.nexus.graph())).toContain('saga');
  expect(named('process @saga-timer')[0]!.attributes).toMatchObject({
    'pulsebus.saga.name': 'subject',
    'pulsebus.saga.key': 'a',
    'pulsebus.saga.step': 'ring',
  });
  expect(ancestries('process Undo')).toEqual([
    'send Begin > process @saga-undo > send Undo > process Undo',
  ]);
});
