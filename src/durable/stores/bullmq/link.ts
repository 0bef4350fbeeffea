import type { Redis } from 'ioredis';
import type { Call } from '../../store/call';
import type { Clients } from './clients';
import type { Argument, Script } from './lua/script';

/** A connection that holds back no command, so that a call that has failed is never sent later. */
export class Link {
  readonly client: Redis;
  /** Why it was last lost. */
  #fault: Error | undefined;

  /** @param root Begins every key. */
  constructor(
    clients: Clients,
    readonly root: string,
  ) {
    this.client = clients.open();
    this.client.on('error', (error) => (this.#fault = error));
    this.client.on('ready', () => (this.#fault = undefined));
  }

  get isUp(): boolean {
    return this.client.status === 'ready' && this.client.stream.writable;
  }

  /** Settles with the try to connect that is under way, or else with the next. */
  async connected(): Promise<void> {
    const { client } = this;
    if (this.isUp) return;
    await new Promise<void>((resolve) => {
      const events = ['ready', 'error', 'end'];
      const wake = (): void => {
        for (const event of events) client.off(event, wake);
        resolve();
      };
      for (const event of events) client.on(event, wake);
    });
    if (!this.isUp) throw this.#loss();
  }

  run<Result>(script: Script<Result>, args: readonly Argument[]): Promise<Result> {
    return this.use((client) => script(client, this.root, args));
  }

  /** Runs a script that gives null when it has done one step of long work, until it gives more. */
  async runInSteps<Result>(
    script: Script<Result | null>,
    args: readonly Argument[],
    call: Call,
  ): Promise<Result> {
    while (!call.isAbandoned) {
      const result = await this.run(script, args);
      if (result !== null) return result;
      call.extend();
    }
    throw new Error('the call was given up');
  }

  /** If the connection is or gets lost, it rejects with the reason, which ioredis's own error lacks. */
  use<Result>(work: (client: Redis) => Promise<Result>): Promise<Result> {
    if (!this.isUp) return Promise.reject(this.#loss());
    return work(this.client).catch(this.#explain);
  }

  readonly #explain = (error: Error): never => {
    throw this.isUp || error.name === 'ReplyError' ? error : this.#loss();
  };

  #loss(): Error {
    return this.#fault ?? new Error('the connection has closed');
  }
}
