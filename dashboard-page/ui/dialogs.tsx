import { createContext, type ComponentChildren, type RefObject, type VNode } from 'preact';
import { useContext, useLayoutEffect, useRef } from 'preact/hooks';
import { ActionButton } from './action-button';
import { Name } from './name';

/** Says that the page's figures are old, if they are. A panel may cover the banner that says so. */
export const StaleNote = createContext<string | undefined>(undefined);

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
  const staleNote = useContext(StaleNote);
  const onKeyDown = ({ key }: KeyboardEvent): void => {
    if (key === 'Escape') onClose();
  };
  return (
    <dialog ref={ref} class="panel" aria-label={title} onKeyDown={onKeyDown}>
      <header>
        <h2>
          <Name>{title}</Name>
        </h2>
        <button class="icon" aria-label="Close" autofocus onClick={onClose}>
          <svg viewBox="0 0 16 16" aria-hidden="true">
            <path d="M4 4l8 8M12 4l-8 8" />
          </svg>
        </button>
      </header>
      {staleNote && <p class="problem">{staleNote}</p>}
      {actions && <div class="actions">{actions}</div>}
      <div class="contents">{children}</div>
    </dialog>
  );
}

interface ConfirmProps {
  title: string;
  verb: string;
  /** Absent while there is nothing to confirm. */
  action: (() => Promise<void>) | undefined;
  /** Whether the action cannot be undone. */
  isFinal?: boolean;
  children: ComponentChildren;
  onClose: () => void;
}

export function Confirm({ title, verb, action, isFinal, children, onClose }: ConfirmProps): VNode {
  const ref = useDialog('showModal');
  return (
    <dialog ref={ref} class="confirm" aria-label={title} onClose={onClose}>
      <h2>{title}</h2>
      <div>{children}</div>
      <footer>
        <button autofocus onClick={onClose}>
          Go back
        </button>
        {action && (
          <ActionButton
            class={isFinal ? 'primary final' : 'primary'}
            action={() => action().finally(onClose)}
          >
            {verb}
          </ActionButton>
        )}
      </footer>
    </dialog>
  );
}
