// A jest setup file. Before Node 24, each AsyncLocalStorage that has been used slows every promise
// of its process until it is disabled. Each test file makes its own, and they would add up.
/* global afterAll */
const hooks = require('node:async_hooks');

const Original = hooks.AsyncLocalStorage;
const storages = [];

hooks.AsyncLocalStorage = class AsyncLocalStorage extends Original {
  constructor(...args) {
    super(...args);
    storages.push(this);
  }
};

afterAll(() => {
  hooks.AsyncLocalStorage = Original;
  for (const storage of storages) storage.disable();
});
