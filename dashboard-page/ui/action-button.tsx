import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';

/** A button stays busy this long at least, so that a second press cannot undo the first. */
const MIN_BUSY_MS = 700;

interface Props {
  action: () => Promise<void>;
  label?: string;
  class?: string;
  children: ComponentChildren;
}

/** Does its action once, and is busy until the answer has come. */
export function ActionButton({ action, label, children, ...rest }: Props): VNode {
  const [isBusy, setBusy] = useState(false);
  const onClick = ({ detail: clicks }: MouseEvent): void => {
    // The second click of a double click lands on whatever has moved under the pointer since the first.
    if (isBusy || clicks > 1) return;
    setBusy(true);
    const pause = new Promise((resolve) => setTimeout(resolve, MIN_BUSY_MS));
    void Promise.all([action(), pause]).finally(() => setBusy(false));
  };
  return (
    <button
      {...rest}
      aria-label={label}
      aria-busy={isBusy}
      aria-disabled={isBusy}
      onClick={onClick}
    >
      {children}
    </button>
  );
}
