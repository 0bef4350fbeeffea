/** Begins the name of a queue that a feature keeps for itself. It is no flow: users neither see nor manage it. */
export const HIDDEN_QUEUE = '@pulsebus/';

export function isHiddenQueue(name: string): boolean {
  return name.startsWith(HIDDEN_QUEUE);
}
