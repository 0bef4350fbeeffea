export interface Product {
  name: string;
  stock: number;
}

export interface Order {
  id: string;
  product: string;
  quantity: number;
  email: string;
  /** `placed` becomes `reserved` or `sold out`, and `reserved` becomes `paid` or `cancelled`. */
  status: 'placed' | 'reserved' | 'sold out' | 'paid' | 'cancelled';
}

/** A real service has migrations. */
export const TABLES = `
  CREATE TABLE IF NOT EXISTS shop_product (name text PRIMARY KEY, stock integer NOT NULL);
  CREATE TABLE IF NOT EXISTS shop_order (
    id text PRIMARY KEY, product text NOT NULL, quantity integer NOT NULL,
    email text NOT NULL, status text NOT NULL
  )`;
