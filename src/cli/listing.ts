// The commands that list pulses.
import type { FoundDeadLetter, Page, PendingPulse } from '../bus/contracts/managing';
import { messageOf } from '../core/describe';
import { unpackFields } from '../durable/format/stored-fields';
import type { UnreadablePulse } from '../durable/format/unreadable-pulse';
import { storedFieldsOf } from '../durable/manage/found-rows';
import { toLoggable } from '../features/logging/loggable';
import { selectionOf } from '../features/managing/filters';
import { checkPage, countIn, readPage } from '../features/managing/places';
import { EXIT, type Command, type Options, type Values } from './command';
import { DEAD_FILTER, filterOf, flowsOf, PENDING_FILTER } from './filter';
import { JSON_OPTION, STORE_OPTIONS, wholeNumberOf, withSession } from './store';
import {
  printJson,
  printLines,
  printTable,
  timeOf,
  withoutUrlPasswords,
  withProgress,
} from './terminal';

type Item = PendingPulse | FoundDeadLetter;

/** An error as data. Stored errors have no other fields. */
interface ShownError {
  readonly name?: string;
  readonly code?: unknown;
  readonly message: string;
  readonly stack?: string | undefined;
  readonly cause?: ShownError | undefined;
  readonly errors?: ShownError[] | undefined;
}

const PAGE_OPTIONS: Options = {
  limit: { value: 'N', help: 'How many to list. Default: 100.' },
  after: { value: 'NEXT', help: 'Goes on where an earlier list ended.' },
  count: { help: 'Prints only how many there are.' },
  details: { help: 'Shows each in full, with the causes of its error.' },
  payloads: { help: "Shows the pulses' fields too, which may hold secrets." },
  ...JSON_OPTION,
};

export const pending: Command = {
  name: 'pending',
  summary: 'Lists the pulses that are delayed, waiting, retrying or running.',
  arguments: [],
  options: { ...STORE_OPTIONS, ...PENDING_FILTER, ...PAGE_OPTIONS },
  run: (_, values) =>
    list<PendingPulse>('pending', values, {
      none: 'No pending pulse matches.',
      heads: ['PULSE ID', 'FLOW', 'TYPE', 'STATE', 'DUE', 'FAILED', 'TAG'],
      cellsOf: ({ state, dueAt, attempts, tag = '-' }) => [state, timeOf(dueAt), attempts, tag],
    }),
};

export const dead: Command = {
  name: 'dead',
  summary: 'Lists the dead letters.',
  arguments: [],
  options: {
    ...STORE_OPTIONS,
    ...DEAD_FILTER,
    'newest-first': { help: 'Begins with the newest.' },
    ...PAGE_OPTIONS,
  },
  run: (_, values) =>
    list<FoundDeadLetter>('dead', values, {
      none: 'No dead letter matches.',
      heads: ['PULSE ID', 'FLOW', 'TYPE', 'DIED', 'TRIES', 'ERROR'],
      cellsOf: ({ time, attempts, error }) => [timeOf(time), attempts, errorOf(error).message],
    }),
};

async function list<T extends Item>(
  use: 'pending' | 'dead',
  values: Values,
  table: { none: string; heads: string[]; cellsOf(item: T): (string | number)[] },
): Promise<number> {
  const owner = `pulsebus ${use}`;
  const selection = selectionOf(owner, use, filterOf(values));
  const page = {
    limit: wholeNumberOf(values, 'limit'),
    after: values.after,
    ...(values['newest-first'] && { newestFirst: true }),
  };
  checkPage(owner, selection, page);
  const found = await withSession(values, ({ stored }) =>
    withProgress<number | Page<T>>(async (show) => {
      const places = stored.placesOf(await flowsOf(stored, values));
      show('Searching…');
      return values.count ? countIn(places, selection) : readPage<T>(places, selection, page);
    }),
  );
  if (typeof found === 'number') {
    printJson(values.json ? { count: found } : found);
    return EXIT.ok;
  }
  const { items, next } = found;
  const shown = items.map((item) => dataOf(item, values.payloads !== undefined));
  if (values.json) printJson({ items: shown, next });
  else if (items.length === 0) printLines([table.none]);
  else if (values.details ?? values.payloads) printLines(shown.flatMap(detailsOf).slice(1));
  else {
    const rows = shown.map(({ pulseId, flow = '', type }, at) => [
      ...[pulseId, flow, type ?? '?'],
      ...table.cellsOf(items[at]!),
    ]);
    printTable(table.heads, rows);
  }
  if (next !== undefined && !values.json) console.error(`\nFor more, add: --after ${next}`);
  return EXIT.ok;
}

type Shown = Partial<Omit<PendingPulse & FoundDeadLetter, 'error' | 'history'>> & {
  readonly pulseId: string;
  readonly type: string | undefined;
  readonly sentAt: Date;
  readonly error: ShownError | undefined;
  readonly history: { time: Date; error: ShownError }[] | undefined;
  readonly payload: unknown;
};

/** A command knows no class, so each pulse is a stand-in that has the stored text. */
function dataOf({ pulse, error, ...rest }: Item, hasPayload: boolean): Shown {
  const { pulseId, pulseTime, storedType, storedText } = pulse as UnreadablePulse;
  const stack = (error as Error | undefined)?.stack;
  const history = 'history' in rest ? rest.history : undefined;
  return {
    pulseId,
    type: storedType,
    sentAt: new Date(pulseTime),
    ...rest,
    error:
      error === undefined
        ? undefined
        : { ...errorOf(error), stack: stack && withoutUrlPasswords(stack) },
    history: history?.map((one) => ({ time: one.time, error: errorOf(one.error) })),
    payload: hasPayload ? payloadOf(storedText) : undefined,
  };
}

function errorOf(thrown: unknown): ShownError {
  const { name, code, cause, errors } = Object(thrown) as Partial<AggregateError & ShownError>;
  return {
    name,
    code,
    message: withoutUrlPasswords(messageOf(thrown)),
    cause: cause === undefined ? undefined : errorOf(cause),
    errors: errors?.map(errorOf),
  };
}

function payloadOf(text: string): unknown {
  const { version, fields } = storedFieldsOf(text);
  try {
    return version === 1 ? toLoggable(unpackFields(fields)) : (fields ?? text);
  } catch {
    return text;
  }
}

function detailsOf({
  error,
  history = [],
  payload,
  id: _,
  reason: __,
  ...fields
}: Shown): string[] {
  const line = (name: string, text: string): string => `${name.padEnd(15)}${text}`;
  const known = Object.entries(fields).filter(([, value]) => value !== undefined);
  const frames = error?.stack?.split('\n').filter((one) => /^\s+at /.test(one)) ?? [];
  return [
    '',
    ...known.map(([name, value]) =>
      line(
        name,
        value instanceof Date
          ? timeOf(value)
          : typeof value === 'string'
            ? value
            : JSON.stringify(value),
      ),
    ),
    ...(error
      ? [line('error', summaryOf(error)), ...frames.map((one) => line('', one.trim()))]
      : []),
    ...causesOf(error).map((cause) => line('cause', summaryOf(cause))),
    ...history.map(({ time, error: one }) => line('failed', `${timeOf(time)}  ${summaryOf(one)}`)),
    ...(payload === undefined ? [] : [line('payload', JSON.stringify(payload))]),
  ];
}

function causesOf(error: ShownError | undefined): ShownError[] {
  const direct = [...(error?.cause ? [error.cause] : []), ...(error?.errors ?? [])];
  return direct.flatMap((cause) => [cause, ...causesOf(cause)]);
}

function summaryOf({ name, code, message }: ShownError): string {
  const kind = [name, code === undefined ? undefined : `(${messageOf(code)})`].filter(Boolean);
  return kind.length > 0 ? `${kind.join(' ')}: ${message}` : message;
}
