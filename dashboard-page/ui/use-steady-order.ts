import { useRef } from 'preact/hooks';

/** Rows keep their places for this long after a press, since a finger does not hover. */
const STILL_MS = 3000;

type Holding = Record<'onPointerEnter' | 'onPointerLeave' | 'onClickCapture', () => void>;

/** Keeps the rows in their places while the user points at them, unless `choice` changes. */
export function useSteadyOrder<Row extends { name: string }>(
  wanted: Row[],
  choice: string,
): Holding & { ordered: Row[] } {
  const held = useRef({
    choice,
    places: new Map<string, number>(),
    isPointing: false,
    until: 0,
  }).current;
  if (held.choice !== choice || !(held.isPointing || performance.now() < held.until))
    Object.assign(held, {
      choice,
      places: new Map(wanted.map(({ name }, place) => [name, place])),
    });
  const placeOf = ({ name }: Row): number => held.places.get(name) ?? wanted.length;
  return {
    ordered: wanted.toSorted((a, b) => placeOf(a) - placeOf(b)),
    onPointerEnter: () => (held.isPointing = true),
    onPointerLeave: () => (held.isPointing = false),
    onClickCapture: () => (held.until = performance.now() + STILL_MS),
  };
}
