// First, so that a missing peer says what to install.
import './peers';

export { instrument, type InstrumentOptions } from './instrument';
