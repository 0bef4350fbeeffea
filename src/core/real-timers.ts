// These are taken at load, so that fake timers installed later neither count nor delay the
// library's own housekeeping.
import * as timers from 'node:timers';

export const { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate } = timers;
