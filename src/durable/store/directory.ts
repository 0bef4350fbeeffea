// What the processes of one store know of each other.

/** A small value that processes share, such as a saga's state or a rate limit's window. */
export interface StoredRecord {
  readonly key: string;
  /** JSON. */
  readonly text: string;
  /** Goes up with each write. */
  readonly revision: number;
  readonly label: string | undefined;
}

export interface RecordWrite {
  /** Keeps the keys of different users apart. */
  readonly space: string;
  /** Of any length. */
  readonly key: string;
  /** `undefined` deletes the record. */
  readonly text: string | undefined;
  /** A short word by which the records of a space can be listed and counted. */
  readonly label?: string | undefined;
  /** After this long the record is as if deleted, and the store frees its room. Default: never. */
  readonly expiresInMs?: number | undefined;
}

export interface RecordFilter {
  readonly space: string;
  readonly label?: string | undefined;
}

/** A flow that the store knows: it has been registered, or has rows, a subscription or a pause. */
export interface StoredFlow {
  readonly name: string;
  /** The flow that has taken over from it. */
  readonly renamedTo: string | undefined;
  readonly subscriptions: readonly Subscription[];
  /** How many processes of an earlier release consume it. They keep no record of their own. */
  readonly olderConsumers: number;
}

export interface Subscription {
  readonly type: string;
  readonly keyField: string | undefined;
  /** Changes each time that `register` names it. */
  readonly revision: number;
}

export interface Registration {
  readonly flow: string;
  /** Subscriptions to add or to write again. The flow's others stay. */
  readonly subscribesTo: readonly string[];
  readonly keyField: string | undefined;
  /** The types that its `Flow.of` names, for a store whose earlier releases read them. */
  readonly handles: readonly string[];
}

export interface Directory {
  /** The store's own time. */
  readonly now: number;
  readonly flows: readonly StoredFlow[];
}
