export const add = ({ a, b }) => a + b;

/** A fixed amount of arithmetic, so that a thread that is short of CPU takes longer. */
export function churn(rounds) {
  let state = 1;
  for (let round = 0; round < rounds; round++) state = (Math.imul(state, 1664525) + 1013904223) | 0;
  return state;
}
