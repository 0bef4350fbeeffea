import { simulateOrders } from './orders';

test.each([1, 3])(
  'each order is either paid and shipped, or refunded for its charge, exactly once (seed %i)',
  async (seed) => {
    expect((await simulateOrders(seed)).violations).toEqual([]);
  },
);
