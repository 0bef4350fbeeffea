// The set-ups of docs/durability/transactions.md, with the real libraries on a real server.
import { runInThisContext } from 'node:vm';
import { EntitySchema as MikroSchema, MikroORM, RequestContext } from '@mikro-orm/postgresql';
import { TransactionContext } from '@mikro-orm/core';
import {
  ClsPluginTransactional,
  Propagation,
  Transactional,
  TransactionHost,
} from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { ConflictException, Controller, HttpCode, Param, Post, type Type } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { getDataSourceToken, TypeOrmModule } from '@nestjs/typeorm';
import { ClsModule, ClsService } from 'nestjs-cls';
import { Client } from 'pg';
import { Conduit, DeferSends, deferSends, Nexus, OnPulse } from 'pulsebus';
import type { FlowContext, Middleware } from 'pulsebus';
import { PulseBusModule } from 'pulsebus/nestjs';
import { flowOf, Ping, Pong, startBus } from '../../support/bus';
import { listen, seen } from './support';

type Host = TransactionHost<TransactionalAdapterTypeOrm>;

const { startPostgres } = runInThisContext('process')
  .getBuiltinModule('module')
  .createRequire(__filename)('../../../scripts/postgres.mjs');

let server: { url: string; stop(): Promise<void> };
/** A connection of its own, so it sees only what is committed. */
let outside: Client;
beforeAll(async () => {
  server = await startPostgres({ fsync: 'off' });
  outside = new Client(server.url);
  await outside.connect();
  await outside.query('create table orders (id int primary key deferrable initially deferred)');
  await outside.query('create table receipt (id serial primary key, n int check (n > 0))');
});
beforeEach(() => outside.query('truncate orders, receipt'));
afterAll(async () => {
  await outside.end();
  await server.stop();
});

const column = async (sql: string) =>
  (await outside.query({ text: sql, rowMode: 'array' })).rows.flat();
const orders = () => column('select id from orders order by 1');
const receipts = () => column('select n from receipt order by 1');
const retry = { attempts: 3, delayMs: 0 };

describe('nestjs-cls with TypeORM', () => {
  const leaveTransaction =
    (host: Host): Middleware =>
    (_, context, next) =>
      context.transaction ? next() : host.withoutTransaction(() => next());
  const ownTransaction =
    (host: Host): Middleware =>
    (_, context, next) =>
      context.transaction
        ? next()
        : deferSends(() => host.withTransaction(Propagation.RequiresNew, () => next()));

  async function serve(controller: Type, middlewareOf?: (host: Host) => Middleware) {
    const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: getDataSourceToken() });
    const imports = [
      TypeOrmModule.forRoot({ type: 'postgres', url: server.url }),
      ClsModule.forRoot({
        global: true,
        middleware: { mount: true, setup: (cls, { headers }) => cls.set('user', headers.user) },
        plugins: [new ClsPluginTransactional({ imports: [TypeOrmModule], adapter })],
      }),
      PulseBusModule.forRootAsync({
        inject: [TransactionHost],
        useFactory: (host: Host) => ({ middleware: middlewareOf && [middlewareOf(host)] }),
      }),
    ];
    const made = await listen(Test.createTestingModule({ imports, controllers: [controller] }));
    const post = async (path: string, user = 'ada') => {
      const response = await fetch(made.url + path, { method: 'POST', headers: { user } });
      await made.nexus.idle();
      return [response.status, await response.text()];
    };
    return { ...made, post };
  }

  @Controller()
  class Base {
    constructor(
      readonly host: TransactionHost<TransactionalAdapterTypeOrm>,
      readonly cls: ClsService,
      readonly conduit: Conduit,
      readonly nexus: Nexus,
    ) {}

    async save(id: string) {
      await this.host.tx.query('insert into orders values ($1)', [id]);
      await this.conduit.send(new Ping(Number(id)));
    }

    /** The flows run to their end while its transaction is open. */
    @Post('open/:id')
    @Transactional()
    async open(@Param('id') id: string) {
      await this.save(id);
      await this.nexus.idle();
    }
  }

  @Controller()
  class Failing extends Base {
    @OnPulse(Ping)
    award() {
      seen.push(this.cls.get('user'));
      return this.host.tx.query('insert into receipt (n) values (0)');
    }
  }

  test("with no set-up, a flow that fails undoes its sender's work unnoticed", async () => {
    const { post } = await serve(Failing);
    expect([await post('/open/1'), await orders()]).toEqual([[201, ''], []]);
  });

  test.each([leaveTransaction, ownTransaction])(
    'with %p it does not, and it has the user',
    async (setUp) => {
      const { post } = await serve(Failing, setUp);
      await post('/open/1', 'ada');
      await post('/open/2', 'bob');
      expect([await orders(), seen]).toEqual([
        [1, 2],
        ['ada', 'bob'],
      ]);
    },
  );

  @Controller()
  class Flaky extends Base {
    async issue({ attempt, send }: FlowContext) {
      await this.host.tx.query('insert into receipt (n) values ($1)', [attempt]);
      await send(new Pong(attempt));
      if (attempt < 3) throw new Error('The printer is busy');
    }

    @OnPulse(Pong)
    async issued({ n }: Pong) {
      seen.push([n, this.cls.get('user'), await receipts()]);
    }
  }

  @Controller()
  class Decorated extends Flaky {
    @OnPulse(Ping, { retry })
    @DeferSends()
    @Transactional()
    on(_: Ping, context: FlowContext) {
      return this.issue(context);
    }
  }

  @Controller()
  class Undecorated extends Flaky {
    @OnPulse(Ping, { retry })
    on(_: Ping, context: FlowContext) {
      return this.issue(context);
    }
  }

  test.each([
    [leaveTransaction, Decorated],
    [ownTransaction, Undecorated],
  ])('with %p, only the attempt that succeeds writes and sends', async (setUp, controller) => {
    const { post } = await serve(controller, setUp);
    await post('/open/1');
    expect([await orders(), await receipts(), seen]).toEqual([[1], [3], [[3, 'ada', [3]]]]);
  });

  test("a batch is outside its senders' transactions, and can open its own", async () => {
    @Controller()
    class Batching extends Base {
      @OnPulse(Ping, { batch: {}, retry })
      @Transactional()
      async on(_: Ping[], { attempt }: FlowContext) {
        await this.host.tx.query('insert into receipt (n) values ($1)', [attempt - 1]);
      }
    }
    const { post } = await serve(Batching, leaveTransaction);
    await post('/open/1');
    expect([await orders(), await receipts()]).toEqual([[1], [1]]);
  });

  describe('@DeferSends() above @Transactional()', () => {
    @Controller()
    class Orders extends Base {
      @Post('above/:id')
      @HttpCode(202)
      @DeferSends()
      @Transactional()
      routeAbove(@Param('id') id: string) {
        return this.place(id);
      }

      @DeferSends()
      @Transactional()
      @Post('below/:id')
      @HttpCode(202)
      routeBelow(@Param('id') id: string) {
        return this.place(id);
      }

      @Post('service/:id')
      @HttpCode(202)
      route(@Param('id') id: string) {
        return this.service(id);
      }

      @DeferSends()
      @Transactional()
      service(id: string) {
        return this.place(id);
      }

      async place(id: string) {
        await this.save(id);
        if (id === '13') throw new ConflictException();
        return `placed ${id}`;
      }

      @OnPulse(Ping)
      async on({ n }: Ping) {
        seen.push([n, this.cls.get('user'), this.host.isTransactionActive(), await orders()]);
      }
    }

    test.each(['above', 'below', 'service'])(
      '/%s sends after the commit, with the user, and not after a rollback or a failed commit',
      async (path) => {
        const { post } = await serve(Orders);
        expect(await post(`/${path}/1`)).toEqual([202, 'placed 1']);
        expect((await post(`/${path}/13`))[0]).toBe(409);
        // The key is deferred, so it is the commit that fails.
        expect((await post(`/${path}/1`))[0]).toBe(500);
        expect(seen).toEqual([[1, 'ada', false, [1]]]);
      },
    );
  });
});

describe('MikroORM', () => {
  const Receipt = new MikroSchema<{ id: number; n: number }>({
    name: 'Receipt',
    properties: { id: { type: 'number', primary: true }, n: { type: 'number' } },
  });
  let orm: MikroORM;
  beforeAll(async () => {
    orm = await MikroORM.init({ clientUrl: server.url, entities: [Receipt] });
  });
  afterAll(() => orm.close());

  const ownManager: Middleware = (_, context, next) =>
    context.transaction
      ? next()
      : TransactionContext.create(orm.em.fork({ useContext: true }), () => next());

  const startIssuer = (middleware: Middleware[]) =>
    startBus(
      [
        flowOf(
          Ping,
          async (_, { attempt }) => {
            orm.em.create(Receipt, { n: attempt });
            if (attempt < 3) throw new Error('The printer is busy');
            await orm.em.flush();
          },
          { retry },
        ),
      ],
      { middleware },
    );

  test.each([
    ['with no set-up, the last attempt saves what the failed ones left', [], [1, 2, 3]],
    ['with an entity manager for each attempt, it does not', [ownManager], [3]],
  ])('%s', async (_, middleware, saved) => {
    const { conduit } = await startIssuer(middleware);
    await RequestContext.create(orm.em, () => conduit.sendAndWait(new Ping()));
    expect(await receipts()).toEqual(saved);
  });

  test("that entity manager is outside the sender's transaction too", async () => {
    const { conduit } = await startIssuer([ownManager]);
    const rolledBack = orm.em.transactional(async (em) => {
      em.create(Receipt, { n: 100 });
      await conduit.sendAndWait(new Ping());
      throw new Error('Rolled back');
    });
    await expect(rolledBack).rejects.toThrow('Rolled back');
    expect(await receipts()).toEqual([3]);
  });

  test('deferSends waits for em.transactional', async () => {
    const reader = flowOf(Ping, async () => seen.push(await orm.em.count(Receipt)));
    const { conduit, nexus } = await startBus([reader], { middleware: [ownManager] });
    await deferSends(() =>
      orm.em.transactional(async (em) => {
        await conduit.send(new Ping());
        em.create(Receipt, { n: 1 });
      }),
    );
    await nexus.idle();
    expect(seen).toEqual([1]);
  });
});
