// The kinds of data that a release stores. Each is recorded in released/<version>/<name>.json.
import { checkAudit, recordAudit } from './audit.mjs';
import { checkStored, recordStored } from './stored.mjs';

const onServer = (server) => ({
  record: (app) => recordStored(app, server),
  check: (app, record) => checkStored(app, server, record),
});

export const kindsOfData = {
  redis: onServer('redis'),
  postgres: onServer('postgres'),
  audit: { record: recordAudit, check: checkAudit },
};
