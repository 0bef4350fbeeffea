export { baggageOfLogger as markOf, withBaggage as stating } from './delivery/baggage';
