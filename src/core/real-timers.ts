// Taken at load, so that fake timers installed later neither show nor hold up what uses these.
import * as timers from 'node:timers';

export const { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate } = timers;
