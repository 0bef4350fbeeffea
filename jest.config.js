module.exports = {
  roots: ['<rootDir>/test'],
  testMatch: ['**/*.test.ts'],
  // Tests named *.redis.test.ts need a redis-server: `npm run test:redis` runs them.
  testPathIgnorePatterns: ['\\.redis\\.test\\.ts$'],
  transform: { '\\.ts$': 'ts-jest' },
  moduleNameMapper: {
    '^pulsebus$': '<rootDir>/src/index.ts',
    '^pulsebus/(\\w+)$': '<rootDir>/src/$1/index.ts',
  },
  testTimeout: 60_000,
};
