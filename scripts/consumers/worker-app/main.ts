// Compiled once as CommonJS and once as an ES module.
import { resolve } from 'node:path';
import { Container } from 'inversify';
import { addFlow, addPulseBus, Conduit, Flow, Host } from 'pulsebus';
import { pipeline } from 'pulsebus/pipeline';
import { ManualResetEvent } from 'pulsebus/sync';
import { RecordingConduit } from 'pulsebus/testing';
import { WorkerPool } from 'pulsebus/workers';
import { Square, Squared, Squares } from './square.js';

class Witness extends Flow.of(Squared) {
  handle({ onThread }: Squared) {
    console.log(`on a thread: ${onThread}`);
  }
}

async function main() {
  const container = new Container();
  addPulseBus(container, { flows: [Witness] });
  addFlow(container, Witness, { scope: 'pulse' });
  addFlow(container, Squares, { worker: resolve('square.js') });
  const host = new Host(container);
  await host.start();
  const squares = pipeline<number>().map((n) => container.get(Conduit).ask(new Square(n)));
  console.log(`squares: ${(await squares.collect([2, 3])).join()}`);
  await host.stop();
  console.log(`loaded: ${ManualResetEvent.name} ${RecordingConduit.name} ${WorkerPool.name}`);
}

void main();
