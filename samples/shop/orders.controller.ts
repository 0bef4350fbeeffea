import {
  BadRequestException,
  Body,
  Controller,
  Get,
  HttpCode,
  Inject,
  Param,
  ParseUUIDPipe,
  Post,
} from '@nestjs/common';
import { Orders } from './orders';

const isLine = (value: unknown): value is string =>
  typeof value === 'string' && /^\P{C}{1,200}$/u.test(value);

@Controller('orders')
export class OrdersController {
  constructor(@Inject(Orders) private readonly orders: Orders) {}

  @Post()
  place(@Body() { product, email, quantity = 1 }: Record<string, unknown> = {}) {
    if (!isLine(product)) throw new BadRequestException('"product" takes a name.');
    if (!isLine(email) || !email.includes('@'))
      throw new BadRequestException('"email" takes an address.');
    if (
      typeof quantity !== 'number' ||
      !Number.isInteger(quantity) ||
      quantity < 1 ||
      quantity > 99
    )
      throw new BadRequestException('"quantity" takes a whole number from 1 to 99.');
    return this.orders.place({ product, quantity, email });
  }

  @Get(':id')
  find(@Param('id', ParseUUIDPipe) id: string) {
    return this.orders.find(id);
  }

  @Post(':id/payment')
  @HttpCode(204)
  pay(@Param('id', ParseUUIDPipe) id: string) {
    return this.orders.pay(id);
  }
}
