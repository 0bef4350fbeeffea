import type { Channel } from './channel';

export function readerOf<T>(channel: Channel<T>): Channel<T>['reader'] {
  return {
    tryPeek: () => channel.tryPeek(),
    waitToRead: (options) => channel.waitToRead(options),
    tryRead: () => channel.tryRead(),
    read: (options) => channel.read(options),
    readAll: (options) => channel.readAll(options),
    [Symbol.asyncIterator]: () => channel[Symbol.asyncIterator](),
    get completion(): Promise<void> {
      return channel.completion;
    },
    get size(): number {
      return channel.size;
    },
  };
}

export function writerOf<T>(channel: Channel<T>): Channel<T>['writer'] {
  return {
    tryWrite: (item) => channel.tryWrite(item),
    write: (item, options) => channel.write(item, options),
    waitToWrite: (options) => channel.waitToWrite(options),
    close: (error) => channel.close(error),
  };
}
