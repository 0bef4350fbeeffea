import { LazyModuleLoader } from '@nestjs/core';
import { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper';
import { Module } from '@nestjs/core/injector/module';
import { moduleOf, Recorder, start, withBus } from './support';

const missing = (part: string) => ({
  code: 'MISSING_PEER',
  message: expect.stringContaining(part),
});

test.each([
  [Module, 'distance'],
  [InstanceWrapper, 'isTransient'],
])('an app does not start on a Nest whose %p has no %s', async ({ prototype, name }, field) => {
  const descriptor = Object.getOwnPropertyDescriptor(prototype, field)!;
  const builder = withBus({});
  Reflect.deleteProperty(prototype, field);
  // Nest's own writes are ignored, or they would bring the field back.
  const ignoring: ProxyHandler<object> = {
    set: (target, key, value, self) => key === field || Reflect.set(target, key, value, self),
  };
  Object.setPrototypeOf(prototype, new Proxy({}, ignoring));
  try {
    await expect(start(builder)).rejects.toMatchObject(missing(`${name}.${field}`));
  } finally {
    Object.setPrototypeOf(prototype, Object.prototype);
    Object.defineProperty(prototype, field, descriptor);
  }
});

test('a lazy load fails on a Nest whose loader has changed, and does not skip the flows', async () => {
  const changed = Object.create(LazyModuleLoader.prototype) as LazyModuleLoader;
  await start(withBus({}).overrideProvider(LazyModuleLoader).useValue(changed));
  const load = changed.load(() => moduleOf({ providers: [Recorder] }));
  await expect(load).rejects.toMatchObject(missing('instanceLoader'));
});
