module.exports = {
  ...require('./jest.config'),
  testMatch: ['**/*.redis.test.ts'],
  testPathIgnorePatterns: [],
};
