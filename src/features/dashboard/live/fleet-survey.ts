import type { FleetFlow } from '../../../bus/contracts/managing';
import { viewOf, type Nexus } from '../../../bus/nexus';
import { messageOf } from '../../../core/describe';
import { lineOf, timedErrorOf } from '../errors';
import type { FleetFigures, FleetFlowRow, Overview } from '../protocol';

const PERIOD_MS = 2000;
/** A survey is followed by a rest this many times its length, so a large store is asked less often. */
const REST_FACTOR = 3;
const MAX_REST_MS = 10_000;
/** Figures older than this are not shown, nor those from before a break in the asking. */
const MAX_AGE_MS = 20_000;
const BREAK_MS = 3000;

type Findings = Pick<Overview, 'fleet' | 'fleetProblem'>;

/** Reads `fleet()` in the background when it is asked for, so that no overview waits for a server. */
export class FleetSurvey {
  #findings: Findings = {};
  #foundAt = -Infinity;
  #askedAt = -Infinity;
  #dueAt = -Infinity;
  #isRunning = false;
  /** Counts the calls of `expire`. */
  #version = 0;

  constructor(private readonly nexus: Nexus) {}

  take(): Findings {
    const { settings, lifecycle } = viewOf(this.nexus);
    if (!settings.transport) return {};
    if (!lifecycle.isRouting) return { fleetProblem: 'The bus of this process is not running.' };
    const now = performance.now();
    if (now - this.#foundAt > MAX_AGE_MS || now - this.#askedAt > BREAK_MS) {
      this.#findings = {};
      this.#dueAt = -Infinity;
    }
    this.#askedAt = now;
    if (!this.#isRunning && now >= this.#dueAt) void this.#run();
    return this.#findings;
  }

  /** An action has changed the store: the next `take` asks it again. */
  expire(): void {
    this.#version++;
    this.#dueAt = -Infinity;
  }

  /** Shows a pause that the store has confirmed, without waiting for the next survey. */
  notePaused(flow: string, paused: boolean): void {
    const row = this.#findings.fleet?.flows.find(({ name }) => name === flow);
    if (row) row.paused = paused;
    this.expire();
  }

  async #run(): Promise<void> {
    const [startedAt, version] = [performance.now(), this.#version];
    this.#isRunning = true;
    const findings = await this.#read().then(
      (fleet) => ({ fleet }),
      (error: unknown) => ({ fleetProblem: messageOf(error) }),
    );
    this.#isRunning = false;
    // What was read before an action would seem to undo it.
    if (version !== this.#version) return;
    this.#findings = findings;
    this.#foundAt = performance.now();
    const restMs = Math.min(REST_FACTOR * (this.#foundAt - startedAt), MAX_REST_MS);
    this.#dueAt = Math.max(startedAt + PERIOD_MS, this.#foundAt + restMs);
  }

  async #read(): Promise<FleetFigures> {
    const fleet = await this.nexus.fleet();
    const flows: FleetFlowRow[] = [];
    // One flow at a time, so that it takes few of the service's connections.
    for (const [name, flow] of Object.entries(fleet.flows))
      flows.push({ name, ...flow, ...(await this.#errorsOf(name, flow)) });
    const processes = fleet.processes.map(({ host, pid, startedAt, ...rest }) => ({
      ...rest,
      name: processNameOf(host, pid),
      startedAt: startedAt.getTime(),
    }));
    return { processes, flows };
  }

  /** `health()` knows only the failures of this process. The store has those of all. */
  async #errorsOf(flow: string, counts: FleetFlow): Promise<Partial<FleetFlowRow>> {
    const { deadLetters, pending } = this.nexus;
    const [letters, retries] = await Promise.all([
      counts.deadLetters > 0
        ? deadLetters.find({ flow }, { limit: 1, newestFirst: true })
        : undefined,
      counts.waiting > 0 ? pending.find({ flow, state: 'retrying' }, { limit: 1 }) : undefined,
    ]);
    const [letter, retry] = [letters?.items[0], retries?.items[0]];
    return { lastError: letter && timedErrorOf(letter), retryError: retry && lineOf(retry.error) };
  }
}

export function processNameOf(host: string, pid: number): string {
  return `${host}, process ${pid}`;
}
