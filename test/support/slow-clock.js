// A jest setup file that plays an overloaded machine: 3 ms pass at each reading of the clock, so
// every time slice is spent at once. A test that fails with it would fail now and then in CI.
const { performance } = require('node:perf_hooks');

const now = Object.getPrototypeOf(performance).now.bind(performance);
const clock = (performance[Symbol.for('pulsebus.slowClock')] ??= { lostMs: 0 });
performance.now = () => now() + (clock.lostMs += 3);
