import { Conduit } from '../../bus/contracts/conduit';
import { Logger } from '../../bus/contracts/tokens';
import { PulseBusError } from '../../core/errors';
import type { Flow, FlowClass } from '../../pulse/flow';
import { loadPackageOf } from '../../toolkits/workers/loading/load-module';
import { exportsOf } from '../../toolkits/workers/loading/module-path';
import { checkResolvable, type Container } from './container';
import { dependenciesOf } from './dependencies';
import type { FlowBuilder, ThreadProviders } from './flow-builder';
import type { WorkerFlowSpec } from './protocol';

/** Builds a thread's flows in an Inversify container. */
export class InversifyBuilder implements FlowBuilder {
  readonly advice =
    "A thread's container holds only Conduit, Logger and what the workers.setup module binds, and each parameter needs its @inject(…), or Nest's @Inject(…)";

  private constructor(readonly container: Container) {}

  /** Uses the copy of Inversify that the flow's module would. */
  static async open(
    { name, path }: WorkerFlowSpec,
    providers: ThreadProviders,
  ): Promise<InversifyBuilder> {
    const inversify = await loadPackageOf(path, 'inversify');
    if (inversify === undefined) {
      throw new PulseBusError(
        'MISSING_PEER',
        `The worker flow ${name} needs inversify, which builds it in each thread. Run: npm install inversify`,
      );
    }
    const container = new (exportsOf(inversify).get('Container') as new () => Container)();
    container.bind(Conduit).toConstantValue(providers.conduit);
    container.bind(Logger).toConstantValue(providers.logger);
    return new InversifyBuilder(container);
  }

  factoryOf(type: FlowClass): () => Promise<Flow> {
    if (!this.container.isBound(type)) bindFlow(this.container, type);
    return () => this.container.getAsync<Flow>(type);
  }

  check(type: FlowClass): Promise<void> {
    return checkResolvable(this.container, type);
  }
}

/** A class with Nest's `@Injectable()`, and none of Inversify's decorators, is injected as Nest would. */
function bindFlow(container: Container, type: FlowClass): void {
  const dependencies = dependenciesOf({ useClass: type });
  const isForNest =
    Reflect.hasMetadata('__injectable__', type) &&
    !Reflect.getMetadataKeys(type).some((key) => String(key).startsWith('@inversifyjs/')) &&
    dependencies.length >= type.length &&
    dependencies.every(({ token }) => token !== undefined);
  if (!isForNest) return void container.bind(type).to(type).inTransientScope();
  container.bind(type).toResolvedValue(
    (...values) => new type(...values),
    dependencies.map(({ token, optional }) => ({ serviceIdentifier: token, optional })),
  );
}
