// The types of postgres.mjs, for the samples that start a server.
export interface PostgresServer {
  readonly host: string;
  readonly port: number;
  readonly url: string;
  createDatabase(): Promise<string>;
  kill(): Promise<void>;
  restart(): Promise<void>;
  stop(): Promise<void>;
}

export function startPostgres(settings?: Record<string, string | number>): Promise<PostgresServer>;
export function startReplica(primary: PostgresServer): Promise<PostgresServer>;
