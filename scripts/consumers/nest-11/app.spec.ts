import { Test } from '@nestjs/testing';
import { Conduit } from 'pulsebus';
import { closeGracefully } from 'pulsebus/nestjs';
import { AppModule, Journal, OrderPlaced, OrdersController, SendReceipt } from './app.module';
import { Sign, Signer } from './sign';

const builder = () => Test.createTestingModule({ imports: [AppModule] });

test('an order that comes over HTTP is handled before the app closes', async () => {
  const app = (await builder().compile()).createNestApplication();
  await app.listen(0, '127.0.0.1');
  const response = await fetch(`${await app.getUrl()}/orders/7`, { method: 'POST' });
  await closeGracefully(app);
  expect(response.status).toBe(201);
  expect(app.get(Journal).lines).toEqual(['receipt 7', 'closed']);
});

test('a flow can be overridden', async () => {
  const handle = jest.fn();
  const app = await builder().overrideProvider(SendReceipt).useValue({ handle }).compile();
  await app.init();
  await app.get(OrdersController).place('7');
  await app.close();
  expect(handle).toHaveBeenCalledWith(new OrderPlaced('7'), expect.anything());
});

test('Conduit can be overridden', async () => {
  const send = jest.fn();
  const app = await builder().overrideProvider(Conduit).useValue({ send }).compile();
  await app.get(OrdersController).place('7');
  expect(send).toHaveBeenCalledWith(new OrderPlaced('7'));
});

test("a worker flow needs only Nest's decorators", async () => {
  const metadata = { imports: [AppModule], providers: [Signer] };
  const app = await (await Test.createTestingModule(metadata).compile()).init();
  expect(await app.get(Conduit).ask(new Sign())).toBe('worker thread');
  await app.close();
}, 60_000);
