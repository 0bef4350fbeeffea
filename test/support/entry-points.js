const { join } = require('node:path');
const { exports: built } = require('../../package.json');

/** The source file behind each of the package's entry points, by the name that users import. */
module.exports = Object.fromEntries(
  Object.entries(built)
    .filter(([, file]) => file.endsWith('.js'))
    .map(([name, file]) => [
      `pulsebus${name.slice(1)}`,
      join(__dirname, '../..', file.replace('dist', 'src').replace(/js$/, 'ts')),
    ]),
);
