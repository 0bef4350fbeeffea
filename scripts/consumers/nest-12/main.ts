// Before Nest, so that it is pulsebus, a CommonJS package, that loads Nest's ES modules.
import { closeOnSignal, PulseBusModule } from 'pulsebus/nestjs';
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { Controller, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader, NestFactory, REQUEST } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { AuditFlow, BackgroundService, Conduit, Flow, flow, OnPulse, Pulse } from 'pulsebus';
import { modulePath, Square, Squarer } from './square.js';

const journal: string[] = [];

class Note extends Pulse {
  constructor(readonly text: string) {
    super();
  }
}

@Injectable({ scope: Scope.REQUEST })
class Write extends Flow.of(Note) {
  constructor(@Inject(REQUEST) private readonly note: Note) {
    super();
  }

  async handle() {
    await setImmediate();
    journal.push(this.note.text);
  }
}

const instances = new Set<unknown>();

@Injectable()
@flow({ scope: 'pulse' })
class Count extends Flow.of(Note) {
  handle() {
    instances.add(this);
  }
}

@Injectable()
class Poller extends BackgroundService {
  constructor(private readonly conduit: Conduit) {
    super();
  }

  protected async execute(signal: AbortSignal) {
    await once(signal, 'abort');
    await this.conduit.send(new Note('poller stopped'));
  }
}

@Controller()
class SquareController {
  constructor(private readonly conduit: Conduit) {}

  @Get()
  async square() {
    const signalled = once(process, 'SIGTERM');
    process.kill(process.pid, 'SIGTERM');
    await signalled;
    await this.conduit.send(new Note('request in flight'));
    return this.conduit.ask(new Square(7));
  }
}

@Module({
  imports: [
    PulseBusModule.forRootAsync({ useFactory: () => ({ workers: { setup: modulePath } }) }),
  ],
  controllers: [SquareController],
  providers: [AuditFlow, Count, Poller, Squarer, Write],
})
class AppModule {
  constructor(private readonly conduit: Conduit) {}

  onModuleInit() {
    return this.conduit.send(new Note('init'));
  }

  onApplicationBootstrap() {
    return this.conduit.sendAndWait(new Note('bootstrap'));
  }

  onModuleDestroy() {
    journal.push('destroyed');
  }
}

const app = await NestFactory.create(AppModule);
await app.listen(0, '127.0.0.1');
const closed = closeOnSignal(app);
assert.equal(await (await fetch(await app.getUrl())).text(), '49 on a worker thread');
await closed;
const notes = ['init', 'bootstrap', 'request in flight', 'poller stopped'];
assert.deepEqual(journal.splice(0), [...notes, 'destroyed']);
assert.equal(instances.size, notes.length);

const mocked = await Test.createTestingModule({ imports: [AppModule] })
  .overrideProvider(Squarer)
  .useValue({ handle: () => 'mock' })
  .compile();
await mocked.init();
assert.equal(await mocked.get(Conduit).ask(new Square(7)), 'mock');

// Lazy modules rest on private parts of Nest, which differ between its versions.
class Late extends Pulse {}
const lateRequests: unknown[] = [];

@Injectable({ scope: Scope.REQUEST })
class LateListener {
  constructor(@Inject(REQUEST) private readonly request: unknown) {}

  @OnPulse(Late)
  on() {
    lateRequests.push(this.request);
  }
}

@Module({ providers: [LateListener] })
class LazyModule {}

await mocked.get(LazyModuleLoader).load(() => LazyModule);
await mocked.get(Conduit).sendAndWait(new Late());
assert.deepEqual(lateRequests, [new Late()]);
await mocked.close();
assert.deepEqual(journal, ['init', 'bootstrap', 'poller stopped', 'destroyed']);
console.log('All checks passed');
