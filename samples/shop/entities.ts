import { Column, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';

@Entity('shop_product')
export class Product {
  @PrimaryColumn('text') name!: string;
  @Column('integer') stock!: number;
}

@Entity('shop_order')
export class Order {
  @PrimaryGeneratedColumn('uuid') id!: string;
  @Column('text') product!: string;
  @Column('integer') quantity!: number;
  @Column('text') email!: string;
  /** `placed` becomes `reserved` or `sold out`, and `reserved` becomes `paid` or `cancelled`. */
  @Column('text') status!: 'placed' | 'reserved' | 'sold out' | 'paid' | 'cancelled';
}
