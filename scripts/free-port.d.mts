// The types of free-port.mjs, for the soak.
export const host: string;
export function freePort(): Promise<number>;
