export { Channel } from './channel/channel';
export type { ChannelOptions, ChannelReader, ChannelWriter } from './channel/channel';
export { PulseBusError, type ErrorCode } from './core/errors';
