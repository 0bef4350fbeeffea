// Each scenario of docs/start/migrating.md runs on the peer and on pulsebus, and must end alike.
import { ConflictException, Controller, Get, Injectable, Param } from '@nestjs/common';
import { CommandBus, CommandHandler, CqrsModule, EventBus, EventsHandler } from '@nestjs/cqrs';
import { QueryBus, QueryHandler, ofType, Saga } from '@nestjs/cqrs';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Test } from '@nestjs/testing';
import { Conduit, OnPulse, Pulse, Query, type FlowContext } from 'pulsebus';
import { map, type Observable } from 'rxjs';
import { gate, range, settle } from '../../support/async';
import { listen, logger, seen, start, withBus } from './support';

describe('@nestjs/event-emitter', () => {
  abstract class OrderEvent extends Pulse {}
  class OrderPlaced extends OrderEvent {
    constructor(readonly id: number) {
      super();
    }
  }

  let mailed = gate();
  beforeEach(() => void (mailed = gate()));

  class Listeners {
    @OnEvent('order.placed')
    @OnPulse(OrderPlaced)
    async mail({ id }: OrderPlaced) {
      seen.push(`mail ${id}`);
      await mailed.opened;
    }

    @OnEvent('order.*')
    @OnPulse(OrderEvent)
    count() {
      seen.push('count');
    }

    @OnEvent('order.placed')
    @OnPulse(OrderPlaced)
    fail() {
      throw new Error('Broken');
    }
  }

  async function onEmitter() {
    const imports = [EventEmitterModule.forRoot({ wildcard: true })];
    const builder = Test.createTestingModule({ imports, providers: [Listeners] });
    const app = await (await builder.setLogger(logger).compile()).init();
    return (id: number) => app.get(EventEmitter2).emit('order.placed', { id });
  }

  async function onPulsebus(concurrency?: number) {
    const { conduit } = await start(
      withBus({ providers: [Listeners] }, { defaults: { concurrency } }),
    );
    return (id: number) => conduit.send(new OrderPlaced(id));
  }

  async function placeThree(send: (id: number) => unknown) {
    for (const id of range(3)) await send(id);
    await settle();
    const begun = seen.toSorted();
    mailed.open();
    return begun;
  }

  test.each([
    ['the emitter', onEmitter],
    ['pulsebus with no limit on concurrency', () => onPulsebus(Infinity)],
  ])('on %s, handlers overlap, and one that fails harms nobody', async (_, connect) => {
    const begun = await placeThree(await connect());
    expect(begun).toEqual(['count', 'count', 'count', 'mail 0', 'mail 1', 'mail 2']);
  });

  test('by default, a method takes one pulse at a time', async () => {
    expect(await placeThree(await onPulsebus())).toEqual(['count', 'count', 'count', 'mail 0']);
  });
});

describe('@nestjs/cqrs', () => {
  class Place extends Query<string> {
    constructor(readonly item: string) {
      super();
    }
  }
  class Unhandled extends Query<void> {}
  class Ship extends Query<void> {}
  class Count extends Query<number> {}
  class Placed extends Pulse {}

  function check({ item }: Place) {
    if (item === 'taken') throw new ConflictException();
  }

  function apiOf(bus: new (...args: any[]) => { run(message: Query<unknown>): unknown }) {
    const messages = { unhandled: new Unhandled(), count: new Count() };
    @Controller()
    class Api extends bus {
      @Get(':name')
      get(@Param('name') name: string) {
        return this.run(messages[name as 'count'] ?? new Place(name));
      }
    }
    return Api;
  }

  async function onCqrs() {
    @CommandHandler(Place)
    class PlaceHandler {
      constructor(readonly events: EventBus) {}
      async execute(command: Place) {
        check(command);
        this.events.publish(new Placed());
        return command.item;
      }
    }
    @CommandHandler(Ship)
    class ShipHandler {
      execute = async () => void seen.push('shipped');
    }
    @QueryHandler(Count)
    class CountHandler {
      execute = async () => 3;
    }
    @EventsHandler(Placed)
    class Mail {
      handle = () => Promise.reject(new Error('No mail today'));
    }
    @Injectable()
    class Sagas {
      @Saga()
      ship = (events: Observable<any>) =>
        events.pipe(
          ofType(Placed),
          map(() => new Ship()),
        );
    }
    @Injectable()
    class Buses {
      constructor(
        readonly commands: CommandBus,
        readonly queries: QueryBus,
      ) {}
      run = (message: object) =>
        message instanceof Count ? this.queries.execute(message) : this.commands.execute(message);
    }
    const builder = Test.createTestingModule({
      imports: [CqrsModule.forRoot()],
      controllers: [apiOf(Buses)],
      providers: [PlaceHandler, ShipHandler, CountHandler, Mail, Sagas],
    });
    const app = (await builder.setLogger(logger).compile()).createNestApplication();
    await app.listen(0, '127.0.0.1');
    return { app, url: await app.getUrl() };
  }

  function onPulsebus() {
    @Injectable()
    class Orders {
      constructor(readonly conduit: Conduit) {}

      run = (message: Query<unknown>) => this.conduit.ask(message);

      @OnPulse(Place)
      async place(command: Place, { send }: FlowContext) {
        check(command);
        await send(new Placed());
        return command.item;
      }

      @OnPulse(Ship)
      ship() {
        seen.push('shipped');
      }

      @OnPulse(Count)
      count() {
        return 3;
      }

      @OnPulse(Placed)
      mail() {
        throw new Error('No mail today');
      }

      @OnPulse(Placed)
      saga() {
        return this.conduit.ask(new Ship());
      }
    }
    return listen(withBus({ controllers: [apiOf(Orders)] }));
  }

  test.each([onCqrs, onPulsebus])('%p gives these answers', async (serve) => {
    const { app, url } = await serve();
    const answers = [];
    for (const path of ['kettle', 'taken', 'unhandled', 'count']) {
      const response = await fetch(`${url}/${path}`);
      const body = await response.text();
      answers.push(response.ok ? body : response.status);
    }
    await app.close();
    expect([answers, seen]).toEqual([['kettle', 409, 500, '3'], ['shipped']]);
  });
});
