import type { ModulesContainer } from '@nestjs/core';
import { Nexus } from '../bus/nexus';
import { PulseBusError } from '../core/errors';
import { HostedService } from '../hosting/hosted-service';
import { isOrExtends } from '../pulse/pulse';
import { distinct, providersOf, type Provided } from './providers';

/** The app's hosted services, in the order in which they start. */
export function servicesOf(modules: ModulesContainer): HostedService[] {
  const services = distinct(providersOf(modules).filter(isService), HostedService);
  return services.map(({ instance, isScoped, label }) => {
    if (!isScoped) return instance as HostedService;
    throw new PulseBusError(
      'INVALID_SERVICE',
      `The hosted service ${label} is transient or request-scoped, itself or through a dependency, so there is no one instance to start. Make it a singleton, and get what is scoped from ModuleRef.resolve.`,
    );
  });
}

function isService({ token, instance, useClass, isScoped }: Provided): boolean {
  if (token === Nexus || instance instanceof Nexus) return false;
  if (instance instanceof HostedService) return true;
  if (![token, useClass].some((type) => isOrExtends(type, HostedService))) return false;
  // What is left is scoped, or a mock: one with no `start` switches the service off.
  return isScoped || typeof (instance as Partial<HostedService> | null)?.start === 'function';
}
