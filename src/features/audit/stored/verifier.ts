import { ChainCheck } from '../chain/chain-check';
import type { AuditProblem, AuditVerification, StoredAuditTrail } from '../verify';
import type { VerifyAuditOptions } from '../verify';
import { TrailReader } from './reader';

type Fault = Omit<AuditProblem, 'file'>;

export function verifyStored(
  trail: StoredAuditTrail,
  options: VerifyAuditOptions,
): Promise<AuditVerification> {
  return TrailReader.use('verifyAuditTrail', trail, async (reader) => {
    const chain = new ChainCheck(options);
    const fault = await firstFault(reader, chain, options);
    const { lines, head } = chain;
    const problem = fault && { file: reader.name, ...fault };
    const unlinked = await reader.countUnlinked();
    return { ok: !problem, lines, head, unlinked, ...(problem && { problem }) };
  });
}

async function firstFault(
  reader: TrailReader,
  chain: ChainCheck,
  { signal, onProgress }: VerifyAuditOptions,
): Promise<Fault | undefined> {
  const from = await reader.placeOf(chain.head, signal);
  if (from === undefined)
    return { line: reader.firstPlace, reason: 'no line has or follows the hash to begin after' };
  let bytes = 0;
  for await (const page of reader.pages(from, signal)) {
    for (const { place, text } of page) {
      const line = Buffer.from(text);
      const expected = (chain.seq ?? place - 1) + 1;
      const reason = chain.next(line, false);
      // Where rows are missing, the first of them is named.
      if (reason) return { line: chain.isAfterGap(line, place) ? expected : place, reason };
      if (chain.editorMarks.size > 0)
        return { line: place, reason: 'the line was changed: it ends with a carriage return' };
      if (chain.seq !== place)
        return { line: place, reason: `the line was moved: its sequence number is ${chain.seq}` };
      bytes += line.length + 1;
    }
    const totalBytes = Math.round(bytes / reader.shareOf(from, page.at(-1)!.place));
    onProgress?.({ lines: chain.lines, bytes, totalBytes });
  }
  const reason = chain.whyIncomplete;
  return reason === undefined ? undefined : { line: (chain.seq ?? 0) + 1, reason };
}
