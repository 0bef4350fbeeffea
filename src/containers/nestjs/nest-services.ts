import { Nexus } from '../../bus/nexus';
import { PulseBusError } from '../../core/errors';
import { HostedService } from '../../hosting/hosted-service';
import { isOrExtends } from '../../pulse/pulse';
import type { NestModule } from './app-modules';
import { distinct, providersOf, type Provided } from './providers';

/** The app's hosted services, in the order in which they start, but for those that have `started`. */
export function servicesOf(
  modules: readonly NestModule[],
  started: ReadonlySet<HostedService>,
): HostedService[] {
  const services = distinct(providersOf(modules).filter(isService), HostedService);
  const classes = new Set<unknown>([...started].map(({ constructor }) => constructor));
  const isNew = ({ instance, useClass }: Provided): boolean =>
    !started.has(instance as HostedService) && !classes.has(useClass);
  return services.filter(isNew).map(({ instance, isScoped, label }) => {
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
  // The provider is scoped, or a mock. A mock with no `start` switches the service off.
  return isScoped || typeof (instance as Partial<HostedService> | null)?.start === 'function';
}
