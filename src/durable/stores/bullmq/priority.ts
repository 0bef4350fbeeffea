const MIDDLE = 2 ** 20;
const float = new Float32Array(1);
const bits = new Uint32Array(float.buffer);

/**
 * BullMQ's priority, which runs from 1 (first) to 2^21 - 1, for any finite number (higher first).
 * A float's leading bits sort as its size does: these 20 are the exponent and 12 binary digits.
 */
export function rankOf(priority: number): number {
  float[0] = Math.abs(priority);
  return MIDDLE - Math.sign(priority) * (bits[0]! >>> 11);
}
