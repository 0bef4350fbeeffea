import { pino, type Logger } from 'pino';

interface Line {
  msg: string;
  err?: { message: string };
  problem?: string;
}

/** A logger for the bus that prints each different error once, as a sentence. */
export function errorLog(): Logger {
  const printed = new Set<string>();
  const write = (json: string) => {
    const { msg, err, problem = err?.message } = JSON.parse(json) as Line;
    const text = problem ? `${msg}. ${problem}` : msg;
    if (!printed.has(text)) console.error(text);
    printed.add(text);
  };
  return pino({ level: 'error' }, { write });
}
