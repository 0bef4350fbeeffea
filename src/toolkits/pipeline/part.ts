import type { Ticket } from './ticket';

/** A piece of a run, as the engine drives it. Parts never drive each other. */
export interface Part {
  /** Makes one small move, such as starting an item. False if there is none to make for now. */
  move(): boolean;
  /** Takes the place of `move` once the run has stopped: discards the items that no step is using. */
  abandon(): void;
  /** It holds nothing and waits for nothing. The run ends when this is true of every part. */
  readonly isEmpty: boolean;
}

/** Where a part puts its outputs. */
export interface Inlet {
  readonly hasRoom: boolean;
  /** An item pushed now would find a free slot and no queue, all the way to the sink. */
  readonly isFree: boolean;
  /** A batch lies ahead, so flushes must be passed on. */
  readonly wantsFlushes: boolean;
  /** Whether an item pushed here is on its way to a step that disposes of it. */
  disposes(isInput: boolean): boolean;
  /** Only stores the item. Once the run has stopped, it is called whether or not there is room. */
  push(item: unknown, ticket: Ticket | undefined): void;
  /** Marks a flush after the items pushed so far. The end of the input is a flush too. */
  flush(): void;
}
