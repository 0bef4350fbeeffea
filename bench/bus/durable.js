import { flowFor, pulsebus } from './workload.js';

const { addFlow, addPulseBus, Conduit, Nexus, Pulse } = pulsebus;

class OrderPlaced extends Pulse {
  constructor(fields) {
    super();
    Object.assign(this, fields);
  }
}

/** A started bus with one durable flow, which is paused until `consume`. */
export async function startDurable(transport, flowOptions, handle) {
  const { Container } = await import('inversify');
  const container = new Container();
  const Orders = flowFor(OrderPlaced, async (pulse) => void handle(pulse));
  addPulseBus(container, { transport });
  addFlow(container, Orders, { durable: true, name: 'orders', ...flowOptions });
  const [nexus, conduit] = [container.get(Nexus), container.get(Conduit)];
  nexus.pause(Orders);
  await nexus.start();
  return {
    send: (fields, options) => conduit.send(new OrderPlaced(fields), options),
    consume: () => nexus.resume(Orders),
    close: () => nexus.stop(),
  };
}
