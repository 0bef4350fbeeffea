// How a value of the user's is read when it is copied for a log line, an audit line or a thread.
// Each copy has its own form and limits, but all must show, and hide, the same fields.

/** These may be inherited. The short ones come first, since a bounded copy loses its end. */
const STANDARD_FIELDS = ['name', 'code', 'message', 'stack', 'cause'];
/** An `AggregateError` and a `SuppressedError` hold other errors in these, which are not enumerable. */
const NESTING_FIELDS = ['errors', 'error', 'suppressed'];

/** The names of the fields that describe `error`. A getter keeps nested errors out, as it is meant to. */
export function fieldsOfError(error: object): string[] {
  const standard = STANDARD_FIELDS.filter((name) => name in error);
  const nesting = NESTING_FIELDS.filter(
    (name) => Object.getOwnPropertyDescriptor(error, name)?.value !== undefined,
  );
  return [...new Set([...standard, ...Object.keys(error), ...nesting])];
}

/** What `toJSON` gives, or else `value` itself. A class may rely on that method to hide its secrets. */
export function shownFormOf(value: object): unknown {
  const { toJSON } = value as { toJSON?: unknown };
  return typeof toJSON === 'function' ? toJSON.call(value) : value;
}

/** Reads a field. If its getter throws, `standIn` gives the value, so that the other fields are kept. */
export function readField(
  owner: object,
  name: string,
  standIn: (error: unknown) => unknown,
): unknown {
  try {
    return (owner as Record<string, unknown>)[name];
  } catch (error) {
    return standIn(error);
  }
}

/** Unlike an assignment, this runs no setter, and stores a field called `__proto__` as data. */
export function defineField(target: object, name: string, value: unknown, enumerable = true): void {
  Object.defineProperty(target, name, { value, enumerable, writable: true, configurable: true });
}
