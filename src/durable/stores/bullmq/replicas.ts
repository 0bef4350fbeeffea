import type { Link } from './link';

/** `WAIT` holds up every later command on its connection, so each one is short. */
const WAIT_MS = 100;

/** Waits briefly for replicas to have all that `link` has written. Says so if too few do. */
export async function replicaShortfall(
  link: Link,
  minReplicas: number,
): Promise<string | undefined> {
  const count = await link.use((client) => client.wait(minReplicas, WAIT_MS));
  if (count >= minReplicas) return undefined;
  return `${count} of the ${minReplicas} replicas that minReplicas asks for have the latest writes`;
}
