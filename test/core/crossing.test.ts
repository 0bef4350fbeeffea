import { Pulse } from 'pulsebus';
import { checkCrosses } from '../../src/core/crossing';

class Money {
  currency = 'EUR';
  #cents = 1250;
  format() {
    return `${this.#cents} ${this.currency}`;
  }
}

const amounts = new WeakMap<object, number>();
class Amount {
  get value() {
    return amounts.get(this);
  }
}

class Address {
  street = 'Main Street #4';
  get label() {
    return this.#upper();
  }
  #upper() {
    return this.street.toUpperCase();
  }
}

class ZonedDate extends Date {
  zone = 'Europe/Paris';
}
class Ping extends Pulse {}
class Marker {}

test('data passes, and so does an instance whose state is all in its fields', () => {
  const circle: any = { list: [1n, undefined, NaN, null], sparse: new Array(1e9) };
  circle.self = circle;
  const builtIn = [new Date(), /a/, new Map([[{}, new Set([1])]]), Object('text'), Object(1)];
  const bytes = [Buffer.from('hi'), new Float32Array(1), new ArrayBuffer(1)];
  const error = Object.assign(new Error(), { retry() {} });
  const instances = [new Address(), new Ping(), new Marker(), Object.create(null), error];
  expect(() => checkCrosses({ circle, builtIn, bytes, instances }, 'Order')).not.toThrow();
});

test.each<[string, unknown]>([
  ['Order.a.b[1] cannot be cloned: it is a function', { a: { b: [0, () => 'hunter2'] } }],
  ['Order["a b"] cannot be cloned: it is a symbol', { 'a b': Symbol('hunter2') }],
  ['Order.link cannot be cloned: it is an instance of URL', { link: new URL('file:///hunter2') }],
  ['instance of URLSearchParams', new URLSearchParams('hunter2')],
  ['instance of Headers', new Headers({ token: 'hunter2' })],
  ['instance of Blob', new Blob(['hunter2'])],
  ['Order.values()[0] cannot be cloned: it is an instance of Money', new Set([new Money()])],
  ['Order.values()[0].total cannot', new Map([['hunter2', { total: new Amount() }]])],
  ['instance of ZonedDate', new ZonedDate()],
  ['instance of Promise', Promise.resolve('hunter2')],
  ['instance of WeakMap', new WeakMap()],
  ['Order[0] cannot be cloned: it is a Proxy', [new Proxy({}, {})]],
  ['nested too deeply', Array.from({ length: 50_000 }).reduce((inner) => [inner], [])],
])('refuses with "%s", and shows no value', (message, value) => {
  const check = () => checkCrosses(value, 'Order');
  expect(check).toThrow(expect.objectContaining({ code: 'NOT_CLONEABLE' }));
  expect(check).toThrow(message);
  expect(check).not.toThrow('hunter2');
});
