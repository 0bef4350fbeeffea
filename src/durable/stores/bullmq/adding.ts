import { noop } from '../../../core/promises';
import type { Call } from '../../store/call';
import type { Added, NewPulse } from '../../store/rows';
import type { Link } from './link';
import { addJobs } from './lua/add';
import type { Argument } from './lua/script';
import { extendIndex } from './lua/upkeep';
import { queueNameOf, wellFormed } from './names';
import type { Settings } from './options';
import { rankOf } from './priority';
import { replicaShortfall } from './replicas';

export async function addPulses(
  link: Link,
  { duplicateWindowMs, minReplicas }: Settings,
  pulses: readonly NewPulse[],
  call: Call,
): Promise<(Added | Error)[]> {
  const answers = await link.run(addJobs, argumentsOf(pulses, duplicateWindowMs));
  // A step that fails is made up for by the next, or by the first search.
  while (answers.length > pulses.length)
    link.run(extendIndex, [answers.pop() as string]).catch(noop);
  // The script writes even for a duplicate, so the wait also covers the send that it repeats.
  while (minReplicas > 0) {
    call.obstacle = await replicaShortfall(link, minReplicas);
    if (!call.obstacle) break;
    if (call.isAbandoned) throw new Error(call.obstacle);
  }
  return answers.map((answer) => {
    if (typeof answer === 'number') return { flows: answer, duplicates: 0 };
    if (typeof answer === 'string') return Object.assign(new Error(answer), { name: 'ReplyError' });
    return { flows: answer[0], duplicates: answer[1] };
  });
}

/** As `addJobs` takes them. */
function argumentsOf(pulses: readonly NewPulse[], duplicateWindowMs: number): Argument[] {
  const args: Argument[] = [duplicateWindowMs, pulses.length];
  let previous: NewPulse | undefined;
  let previousFields = '';
  let lengthAt = 0;
  for (const pulse of pulses) {
    const fields = furtherFieldsOf(pulse);
    if (!previous || fields !== previousFields || !areAlike(previous, pulse)) {
      const { targets, publish, type, priority, delayMs } = pulse;
      const queues = targets.map(({ flow }) => queueNameOf(flow)).join(' ');
      const published = publish ? JSON.stringify(publish.types.map(wellFormed)) : '';
      args.push(queues, published, wellFormed(type), rankOf(priority), Math.ceil(delayMs), fields);
      lengthAt = args.push(0) - 1;
    }
    (args[lengthAt] as number)++;
    args.push(wellFormed(pulse.duplicateId ?? ''), wellFormed(pulse.text));
    previous = pulse;
    previousFields = fields;
  }
  return args;
}

function areAlike(a: NewPulse, b: NewPulse): boolean {
  return (
    a.type === b.type &&
    a.priority === b.priority &&
    a.delayMs === b.delayMs &&
    a.publish?.types.join('\0') === b.publish?.types.join('\0') &&
    a.targets.length === b.targets.length &&
    a.targets.every(({ flow }, index) => flow === b.targets[index]!.flow)
  );
}

/** Only what differs from the usual is stored, so most jobs are just as `Queue.add` would make them. */
function furtherFieldsOf({ pulseId, duplicateId, correlationId, tag, version }: NewPulse): string {
  if (duplicateId === pulseId && correlationId === pulseId && tag === undefined && version === 1)
    return '';
  return JSON.stringify({
    '@pulseId': duplicateId === pulseId ? undefined : wellFormed(pulseId),
    '@correlationId': correlationId === pulseId ? undefined : wellFormed(correlationId),
    '@tag': JSON.stringify(tag),
    '@version': version === 1 ? undefined : String(version),
  });
}
