import type { ComponentChildren, RefObject, VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';

/** Opens a dialog for as long as it is mounted, and then gives the focus back. */
function useDialog(how: 'show' | 'showModal'): RefObject<HTMLDialogElement | null> {
  const ref = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const dialog = ref.current!;
    dialog[how]();
    return () => dialog.close();
  }, []);
  return ref;
}

interface PanelProps {
  title: string;
  actions?: ComponentChildren;
  children: ComponentChildren;
  onClose: () => void;
}

/** Details at the side of the page, which stays in use. */
export function Panel({ title, actions, children, onClose }: PanelProps): VNode {
  const ref = useDialog('show');
  const onKeyDown = ({ key }: KeyboardEvent): void => {
    if (key === 'Escape') onClose();
  };
  return (
    <dialog ref={ref} class="panel" aria-label={title} onKeyDown={onKeyDown}>
      <header>
        <h2>{title}</h2>
        {actions}
        <button class="icon" aria-label="Close" autofocus onClick={onClose}>
          <svg viewBox="0 0 16 16" aria-hidden="true">
            <path d="M4 4l8 8M12 4l-8 8" />
          </svg>
        </button>
      </header>
      {children}
    </dialog>
  );
}

/** What to ask before an action, and the action. */
export interface Question {
  title: string;
  text: string;
  verb: string;
  action: () => Promise<void>;
}

export function Confirm({ question, onClose }: { question: Question; onClose: () => void }): VNode {
  const ref = useDialog('showModal');
  const [isBusy, setBusy] = useState(false);
  const confirm = (): void => {
    setBusy(true);
    void question.action().finally(onClose);
  };
  return (
    <dialog ref={ref} class="confirm" aria-label={question.title} onClose={onClose}>
      <h2>{question.title}</h2>
      <p>{question.text}</p>
      <footer>
        <button autofocus onClick={onClose}>
          Cancel
        </button>
        <button class="primary" disabled={isBusy} onClick={confirm}>
          {question.verb}
        </button>
      </footer>
    </dialog>
  );
}
