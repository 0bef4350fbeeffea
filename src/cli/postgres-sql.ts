import { EXIT, type Command } from './command';

export const postgresSql: Command = {
  name: 'postgres sql',
  summary: "Prints the SQL that creates the PostgreSQL transport's schema.",
  arguments: [],
  options: {
    schema: { value: 'NAME', help: 'The name of the schema. Default: pulsebus.' },
    from: { value: 'VERSION', help: 'Prints the upgrade from this format version.' },
  },

  run(_, { schema, from }) {
    if (from !== undefined && !/^\d+$/.test(from))
      throw new Error(`--from takes a whole number, but got ${JSON.stringify(from)}.`);
    const postgres =
      require('../durable/stores/postgres') as typeof import('../durable/stores/postgres');
    const version = from === undefined ? undefined : Number(from);
    process.stdout.write(postgres.postgresSql({ schema, from: version }));
    return EXIT.ok;
  },
};
