import { Injectable, Module, type LoggerService, type ModuleMetadata } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { Test, type TestingModuleBuilder } from '@nestjs/testing';
import { Conduit, Flow, Nexus } from 'pulsebus';
import { PulseBusModule, type PulseBusOptions } from 'pulsebus/nestjs';
import { Ping } from '../../support/bus';

/** What happened, in order. Emptied before each test. */
export const seen: unknown[] = [];
/** What the Nest logger was given by the bus: the level, the message and the rest. */
export const logs: [string, string, ...unknown[]][] = [];

const open: { close(): Promise<void> }[] = [];
afterEach(async () => {
  for (const app of open.splice(0)) await app.close();
  seen.length = logs.length = 0;
});

export const logger = Object.fromEntries(
  ['verbose', 'debug', 'log', 'warn', 'error', 'fatal'].map((level) => [
    level,
    (message: string, ...rest: unknown[]) => {
      if (rest.pop() === 'PulseBus') logs.push([level, message, ...rest]);
    },
  ]),
) as unknown as LoggerService;

export const loggedText = () => logs.flat().join('\n');

@Injectable()
export class Recorder extends Flow.of(Ping) {
  handle({ n }: Ping): unknown {
    return seen.push(n);
  }
}

export function moduleOf(metadata: ModuleMetadata) {
  @Module(metadata)
  class SomeModule {}
  return SomeModule;
}

/** A testing module with a bus. */
export function withBus(metadata: ModuleMetadata, options?: PulseBusOptions) {
  const imports = [PulseBusModule.forRoot(options), ...(metadata.imports ?? [])];
  return Test.createTestingModule({ ...metadata, imports });
}

/** Not started. */
export async function compile(builder: TestingModuleBuilder) {
  const app = await builder.setLogger(logger).compile();
  return { app, conduit: app.get(Conduit), nexus: app.get(Nexus) };
}

/** It is closed after the test. */
export async function start(builder: TestingModuleBuilder) {
  const made = await compile(builder);
  open.push(await made.app.init());
  return made;
}

/** An HTTP app on a loopback port. It is closed after the test. */
export async function listen(builder: TestingModuleBuilder, adapter?: AbstractHttpAdapter) {
  const made = await compile(builder);
  const app = adapter ? made.app.createNestApplication(adapter) : made.app.createNestApplication();
  open.push(app);
  await app.listen(0, '127.0.0.1');
  return { ...made, app, url: await app.getUrl() };
}
