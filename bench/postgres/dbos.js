// DBOS, with no telemetry and no admin server.

/** `register(DBOS)` declares the workflows, and what it gives comes back as `workflow`. */
export async function launchDbos(systemDatabaseUrl, register) {
  const { DBOS } = await import('@dbos-inc/dbos-sdk');
  DBOS.setConfig({
    name: 'bench',
    systemDatabaseUrl,
    systemDatabasePoolSize: 24,
    runAdminServer: false,
    enableOTLP: false,
    tracingEnabled: false,
    logLevel: 'error',
  });
  const workflow = register(DBOS);
  await DBOS.launch();
  return { DBOS, workflow };
}

/**
 * A queue at its quickest: workflows with no steps, no limit on how many run at once, and a poll
 * every 50 ms in place of every second.
 */
export async function dbosQueue(systemDatabaseUrl, _isKeyed, handle) {
  const { DBOS } = await launchDbos(systemDatabaseUrl, (dbos) =>
    dbos.registerWorkflow(async (fields) => handle(fields), { name: 'order' }),
  );
  await DBOS.registerQueue('orders', { minPollingIntervalMs: 50 });
  const { DBOSClient } = await import('@dbos-inc/dbos-sdk');
  const sender = await DBOSClient.create({ systemDatabaseUrl });
  const options = { queueName: 'orders', workflowName: 'order' };
  return {
    send: (fields, client) => sender.enqueueInTransaction(client, options, fields),
    consume() {},
    close: () => Promise.all([sender.destroy(), DBOS.shutdown()]),
  };
}
