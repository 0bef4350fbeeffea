import type { Counter, Histogram, Meter } from '@opentelemetry/api';

/** The buckets that the conventions advise, and finer ones below, where most work in memory ends. */
const BUCKETS = [
  0.0001, 0.0005, 0.001, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10,
];

/** The metrics that one bus records as things happen. */
export class Meters {
  readonly sent: Counter;
  readonly consumed: Counter;
  readonly retries: Counter;
  readonly deadLetters: Counter;
  readonly sending: Histogram;
  readonly waiting: Histogram;
  readonly handling: Histogram;

  constructor(meter: Meter) {
    const unit = '{message}';
    const counter = (name: string, description: string): Counter =>
      meter.createCounter(name, { description, unit });
    const seconds = (name: string, description: string): Histogram =>
      meter.createHistogram(name, {
        description,
        unit: 's',
        advice: { explicitBucketBoundaries: BUCKETS },
      });

    this.sent = counter('messaging.client.sent.messages', 'Sends, accepted or not.');
    this.consumed = counter(
      'messaging.client.consumed.messages',
      'Deliveries to a flow, retries included.',
    );
    this.retries = counter('pulsebus.retries', 'Pulses that a flow failed and will try again.');
    this.deadLetters = counter('pulsebus.dead_letters', 'Pulses that a flow did not handle.');
    this.sending = seconds('messaging.client.operation.duration', 'How long a send took.');
    this.waiting = seconds('pulsebus.queue.duration', 'How long a pulse waited for a flow.');
    this.handling = seconds('messaging.process.duration', 'How long an attempt took.');
  }
}
