/* eslint-disable @typescript-eslint/no-unsafe-declaration-merging, @typescript-eslint/no-empty-object-type -- each class is only a token, and its interface types what is injected */
import type { Logger as PinoLogger } from 'pino';
import type { ChannelReader, ChannelWriter } from '../../toolkits/channel/channel';
import type { Pulse } from '../../pulse/pulse';

/**
 * The token for the bus's pino logger.
 *
 * @example
 * container.get(Logger).info({ port }, 'Listening');
 */
export abstract class Logger {}
/** A pino logger. */
export interface Logger extends PinoLogger {}

/**
 * The token for the end of the `PulseChannel` that the Nexus drains.
 *
 * @example
 * const pulse = await container.get(PulseReader).read();
 */
export abstract class PulseReader {}
/** A reader of pulses. */
export interface PulseReader extends ChannelReader<Pulse> {}

/**
 * The token for the end of the `PulseChannel` that the Conduit writes.
 *
 * @example
 * await container.get(PulseWriter).write(new OrderPlaced('o-1'));
 */
export abstract class PulseWriter {}
/** A writer of pulses. */
export interface PulseWriter extends ChannelWriter<Pulse> {}
