// Indexes a folder: the SHA-256 and gzip size of every file, and which files are duplicates.
//
//   Walker → FileFound → MeasureFile (on threads) → FileIndexed → CollectDuplicates, Tally, AuditFlow
import { Container } from 'inversify';
import { addAuditFlow, addHostedService, addPulseBus, Host, verifyAuditTrail } from 'pulsebus';
import { CollectDuplicates } from './collect-duplicates';
import { errorLog } from './error-log';
import { MeasureFile } from './measure-file';
import { FileIndexed, FileSkipped } from './pulses';
import { Report } from './report';
import { Settings } from './settings';
import { Tally } from './tally';
import { Walker } from './walker';

async function main() {
  const settings = new Settings(process.argv.slice(2));

  const container = new Container({ defaultScope: 'Singleton' });
  const host = new Host(container);
  container.bind(Host).toConstantValue(host);
  container.bind(Settings).toConstantValue(settings);
  for (const type of [CollectDuplicates, Tally, Report]) container.bind<unknown>(type).toSelf();
  addPulseBus(container, {
    flows: [MeasureFile, CollectDuplicates, Tally],
    logger: errorLog(),
    onDeadLetter: ({ reason }) => {
      // A drop is only the send that Ctrl-C withdrew: like the files after it, it never began.
      if (reason !== 'dropped') container.get(Tally).unfinished++;
    },
  });
  addAuditFlow(container, {
    file: settings.trail,
    include: [FileIndexed, FileSkipped],
    outcomes: true,
  });
  addHostedService(container, Walker);

  const report = container.get(Report);
  await report.showProgressOf(host.run());
  const verification = await verifyAuditTrail(settings.trail);
  console.log(report.summary(verification));
  if (!report.isComplete || !verification.ok) process.exitCode = 1;
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
