// Each takes [type, handlers][] and gives the function that sends one message.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { flowFor, startBus } from './workload.js';

const eachHandler = (subscriptions) =>
  subscriptions.flatMap(([type, handlers]) => handlers.map((handle) => [type, handle]));

/** A class whose `handle` method is the handler itself, so that no contender pays for a wrapper. */
function handlerClass(handle) {
  const Handler = class {};
  Handler.prototype.handle = handle;
  return Handler;
}

async function nestApp(imports, providers) {
  const [{ Module }, { NestFactory }] = await Promise.all([
    import('@nestjs/common'),
    import('@nestjs/core'),
  ]);
  class App {}
  Module({ imports, providers })(App);
  return NestFactory.createApplicationContext(App, { logger: false });
}

export const pulsebusWith = (options) => async (subscriptions) => {
  const flows = eachHandler(subscriptions).map(([type, handle]) => flowFor(type, handle));
  const { conduit } = await startBus(flows, options);
  return (message) => conduit.send(message);
};

export async function directCalls(subscriptions) {
  const handlers = new Map(subscriptions);
  return async (message) => {
    for (const handle of handlers.get(message.constructor)) await handle(message);
  };
}

/** Direct calls, plus only what the bus does for async context: keep, enter and mark one for each. */
export async function callsInContexts(subscriptions) {
  const storage = new AsyncLocalStorage();
  const handlers = new Map(subscriptions);
  const call = (handle, message) => {
    storage.enterWith(message);
    return handle(message);
  };
  return async (message) => {
    for (const handle of handlers.get(message.constructor))
      await new AsyncResource('CALL').runInAsyncScope(call, null, handle, message);
  };
}

/** A queue for each handler. */
const fastqWith = (push) => async (subscriptions) => {
  const { default: fastq } = await import('fastq');
  const queues = new Map(
    subscriptions.map(([type, handlers]) => [
      type,
      handlers.map((handle) => fastq.promise(handle, 1)),
    ]),
  );
  return (message) => push(queues.get(message.constructor), message);
};

export const peers = {
  async '@nestjs/event-emitter'(subscriptions) {
    const { EventEmitter2, EventEmitterModule, OnEvent } = await import('@nestjs/event-emitter');
    const providers = eachHandler(subscriptions).map(([type, handle]) => {
      const Handler = handlerClass(handle);
      OnEvent(type.name)(
        Handler.prototype,
        'handle',
        Object.getOwnPropertyDescriptor(Handler.prototype, 'handle'),
      );
      return Handler;
    });
    const emitter = (await nestApp([EventEmitterModule.forRoot()], providers)).get(EventEmitter2);
    const names = new Map(subscriptions.map(([type]) => [type, type.name]));
    return (message) => emitter.emitAsync(names.get(message.constructor), message);
  },

  'fastq, pushes awaited': fastqWith((queues, message) =>
    Promise.all(queues.map((queue) => queue.push(message))),
  ),

  // Quicker, but the producer is never held back.
  'fastq, pushes not awaited': fastqWith((queues, message) => {
    for (const queue of queues) queue.push(message);
  }),

  async emittery(subscriptions) {
    const { default: Emittery } = await import('emittery');
    const emitter = new Emittery();
    for (const [type, handle] of eachHandler(subscriptions)) emitter.on(type.name, handle);
    const names = new Map(subscriptions.map(([type]) => [type, type.name]));
    return (message) => emitter.emit(names.get(message.constructor), message);
  },

  async 'mediatr-ts'(subscriptions) {
    const { Mediator, notificationHandler } = await import('mediatr-ts');
    eachHandler(subscriptions).forEach(([type, handle], index) => {
      // It tells handlers apart by name.
      const Handler = Object.defineProperty(handlerClass(handle), 'name', {
        value: `Handler${index}`,
      });
      notificationHandler(type)(Handler);
    });
    const mediator = new Mediator();
    return (message) => mediator.publish(message);
  },

  async '@nestjs/cqrs'(subscriptions) {
    const { CqrsModule, EventBus, EventsHandler } = await import('@nestjs/cqrs');
    const providers = eachHandler(subscriptions).map(([type, handle]) => {
      const Handler = handlerClass(handle);
      EventsHandler(type)(Handler);
      return Handler;
    });
    const bus = (await nestApp([CqrsModule.forRoot()], providers)).get(EventBus);
    return (message) => bus.publish(message);
  },
};
