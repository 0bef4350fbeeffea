const { FlatCompat } = require('@eslint/eslintrc');
const js = require('@eslint/js');
const imports = require('./scripts/eslint-imports');
const rules = require('./.eslintrc.json');

// ESLint 10 no longer reads .eslintrc.json, which stays the one source of the rules.
const compat = new FlatCompat({
  baseDirectory: __dirname,
  recommendedConfig: js.configs.recommended,
});

module.exports = [{ plugins: { imports } }, ...compat.config(rules)];
