import { Global, Module, type LoggerService, type Type } from '@nestjs/common';
import { ModuleRef, NestFactory } from '@nestjs/core';
import { Conduit } from '../../bus/contracts/conduit';
import { Logger } from '../../bus/contracts/tokens';
import { aFunction, checkValue } from '../../core/options';
import {
  BuilderSetup,
  type FlowBuilder,
  type ThreadProviders,
} from '../../features/offload/flow-builder';
import type { Flow, FlowClass } from '../../pulse/flow';

/**
 * Makes the `setup` export of a `workers.setup` file from a Nest module. Each thread starts that
 * module, and builds the worker flows from its providers, `Conduit` and `Logger`.
 *
 * @example
 * export const setup = setupFromModule(ThreadModule);
 */
export function setupFromModule(module: Type): object {
  checkValue('setupFromModule', 'module', module, { ...aFunction, takes: "a Nest module's class" });
  return new BuilderSetup((providers) => openBuilder(module, providers));
}

@Global()
@Module({})
class PulseBusThreadModule {}

async function openBuilder(
  module: Type,
  { conduit, logger }: ThreadProviders,
): Promise<FlowBuilder> {
  const providers = [
    { provide: Conduit, useValue: conduit },
    { provide: Logger, useValue: logger },
  ];
  const root = { module: PulseBusThreadModule, imports: [module], providers, exports: providers };
  const app = await NestFactory.createApplicationContext(root, {
    abortOnError: false,
    logger: nestLoggerOver(logger),
  });
  const moduleRef = app.select(module).get(ModuleRef, { strict: true });
  return {
    advice: `A thread has only Conduit, Logger and what ${module.name} provides or imports`,
    factoryOf: (type) => () => moduleRef.create(type as Type<Flow>),
    check: async (type) => void (await moduleRef.create(standInFor(type))),
  };
}

/** A class that asks for the same dependencies as `type`, and does nothing with them. */
function standInFor(type: FlowClass): Type {
  const standIn = Object.defineProperty(class {}, 'name', { value: type.name });
  for (const key of Reflect.getMetadataKeys(type))
    Reflect.defineMetadata(key, Reflect.getMetadata(key, type), standIn);
  return standIn;
}

/** Nest says these as each thread starts. A failure among them reaches the bus as an error. */
const START_UP_CONTEXTS = ['NestFactory', 'InstanceLoader', 'ExceptionHandler'];

/** Sends what providers write with Nest's own `Logger` to the bus's logger, and so through its redaction. */
function nestLoggerOver(logger: Logger): LoggerService {
  const writerFor =
    (level: 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'fatal') =>
    (message: unknown, ...details: unknown[]): void => {
      const context = typeof details.at(-1) === 'string' ? (details.pop() as string) : undefined;
      if (START_UP_CONTEXTS.includes(context!)) return;
      const given = details.filter((detail) => detail !== undefined);
      const fields = { context, details: given.length > 0 ? given : undefined };
      if (message instanceof Error) logger[level]({ ...fields, err: message });
      else if (typeof message === 'object') logger[level]({ ...fields, ...message });
      else logger[level](fields, message as string);
    };
  return {
    verbose: writerFor('trace'),
    debug: writerFor('debug'),
    log: writerFor('info'),
    warn: writerFor('warn'),
    error: writerFor('error'),
    fatal: writerFor('fatal'),
  };
}
