// The types of redis.mjs, for the soak.
export interface RedisServer {
  readonly host: string;
  readonly port: number;
  kill(): Promise<void>;
  restart(): Promise<void>;
  stop(): Promise<void>;
}

export function startRedis(cwd?: string, settings?: Record<string, string>): Promise<RedisServer>;
