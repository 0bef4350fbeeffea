import type { VNode } from 'preact';

interface Props {
  summary: string;
  /** Each is absent at its end of the list. */
  onPrevious?: () => void;
  onNext?: () => void;
}

/** Its buttons are never `disabled`, which would take the focus from a keyboard's user. */
export function Pager({ summary, onPrevious, onNext }: Props): VNode {
  return (
    <div class="pager">
      <span>{summary}</span>
      <button aria-disabled={!onPrevious} onClick={onPrevious}>
        Previous
      </button>
      <button aria-disabled={!onNext} onClick={onNext}>
        Next
      </button>
    </div>
  );
}
