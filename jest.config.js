const { availableParallelism } = require('node:os');
const entryPoints = require('./test/support/entry-points');

// A file named *.<suite>.test.ts is slow or needs a server, so it runs only when it is asked for:
// with its whole suite (SUITE=redis, or SUITE=all), or by name (npx jest outage.redis).
const suites = ['slow', 'redis', 'postgres', 'browser'];
const { SUITE } = process.env;
if (SUITE && SUITE !== 'all' && !suites.includes(SUITE))
  throw new Error(`SUITE is "${SUITE}". Use one of: ${suites.join(', ')}, all.`);

const isAskedFor = (suite) =>
  SUITE === 'all' ||
  SUITE === suite ||
  process.argv.slice(2).some((arg) => arg.includes(`.${suite}`));

module.exports = {
  roots: ['<rootDir>/test'],
  testMatch: [suites.includes(SUITE) ? `**/*.${SUITE}.test.ts` : '**/*.test.ts'],
  testPathIgnorePatterns: suites
    .filter((suite) => !isAskedFor(suite))
    .map((suite) => `\\.${suite}\\.test\\.ts$`),
  transform: { '\\.ts$': 'ts-jest' },
  moduleNameMapper: {
    ...Object.fromEntries(Object.entries(entryPoints).map(([name, file]) => [`^${name}$`, file])),
    // A thread that is started from the source asks for this loader.
    '^tsx/cjs$': '<rootDir>/test/support/typescript-loader.js',
  },
  // Jest leaves one core free, which on two cores would run the files one after another.
  maxWorkers: Math.max(2, availableParallelism() - 1),
  setupFilesAfterEnv: ['<rootDir>/test/support/release-storages.js'],
  testTimeout: 60_000,
  collectCoverageFrom: ['src/**/*.ts'],
  coverageReporters: ['text-summary', 'lcov'],
};
