import { lazy } from '../loading/lazy';

/** An app that brings its own logger may never need our copy. */
export const loadPino = lazy<typeof import('pino')>(() => require('pino'));
