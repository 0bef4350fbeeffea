// Indexes a folder: the SHA-256 and gzip size of every file, and which files are duplicates.
//
//   Walker → FileFound → MeasureFile (on threads) → FileIndexed → CollectDuplicates, Tally, AuditFlow
import { Container } from 'inversify';
import { destination, pino } from 'pino';
import { addAuditFlow, addHostedService, addPulseBus, Host } from 'pulsebus';
import { CollectDuplicates } from './collect-duplicates';
import { MeasureFile } from './measure-file';
import { FileIndexed, FileSkipped, type FilePulse } from './pulses';
import { Report } from './report';
import { Settings } from './settings';
import { Tally } from './tally';
import { Walker } from './walker';

async function main() {
  const settings = new Settings(process.argv.slice(2));
  const trail = destination({ fd: settings.trailDescriptor, sync: false });
  trail.on('error', (error: Error) => {
    trail.destroy();
    console.error(`Cannot write the trail: ${error.message}`);
    process.exit(1);
  });
  const logger = pino({ base: null }, trail);

  const container = new Container({ defaultScope: 'Singleton' });
  const host = new Host(container);
  container.bind(Host).toConstantValue(host);
  container.bind(Settings).toConstantValue(settings);
  for (const type of [CollectDuplicates, Tally, Report]) container.bind<unknown>(type).toSelf();
  addPulseBus(container, {
    flows: [MeasureFile, CollectDuplicates, Tally],
    logger,
    onDeadLetter: ({ pulse, reason }) => {
      logger.warn({ path: (pulse as FilePulse).path, reason }, 'Not indexed');
      // A drop is only the send that Ctrl-C withdrew: like the files after it, it never began.
      if (reason !== 'dropped') container.get(Tally).unfinished++;
    },
  });
  addAuditFlow(container, { include: [FileIndexed, FileSkipped] });
  addHostedService(container, Walker);

  const report = container.get(Report);
  await report.showProgressOf(host.run());
  console.log(report.summary());
  if (!report.isComplete) process.exitCode = 1;
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
