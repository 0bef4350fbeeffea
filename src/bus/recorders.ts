import type { Flow } from '../pulse/flow';
import type { FlowPlan } from './contracts/flow-plan';
import type { FlowSource } from './contracts/flow-source';
import { RECORDER } from './contracts/recorder';
import type { Parts } from './parts';
import type { BusObserver } from './reporting/observers';

/** The part of a recorder flow that follows one bus. It may be told of sends before it is opened. */
export interface Recorder extends BusObserver {
  /** To reject fails the start. */
  open(plan: FlowPlan): Promise<void>;
  /** Called once the bus has stopped, or has failed to start. */
  close(): Promise<void>;
}

/** What a flow has under `RECORDER`. */
export interface RecorderSource {
  /** The name that the flow asks for. */
  readonly name: string | undefined;
  /** Two with the same name and destination are one recorder, configured twice. */
  readonly destination: unknown;
  create(parts: Parts): Recorder;
}

export function recorderSourceOf(flow: unknown): RecorderSource | undefined {
  return (flow as { [RECORDER]?: RecorderSource } | null | undefined)?.[RECORDER];
}

/** Makes observers of the recorder flows, from the first send: that may come before `start`. */
export class Recorders {
  readonly #attached = new Map<Flow, { recorder: Recorder; detach: () => void }>();

  constructor(
    private readonly parts: Parts,
    source: FlowSource,
  ) {
    const stopLooking = parts.observers.add({
      sending: (call) => {
        for (const flow of source.builtRecorders?.() ?? [])
          if (!this.#attached.has(flow)) this.of(flow)?.sending?.(call);
      },
      started: () => {
        stopLooking();
        // A container may have built one that then gave way to another.
        const flows = new Set(parts.router.destinations.map(({ matcher }) => matcher));
        for (const [flow, { detach }] of this.#attached) if (!flows.has(flow)) detach();
      },
    });
  }

  /** The recorder of `flow`, if it has one. It observes the bus from the first call. */
  of(flow: Flow): Recorder | undefined {
    const known = this.#attached.get(flow);
    if (known) return known.recorder;
    const recorder = recorderSourceOf(flow)?.create(this.parts);
    if (recorder)
      this.#attached.set(flow, { recorder, detach: this.parts.observers.add(recorder) });
    return recorder;
  }
}
