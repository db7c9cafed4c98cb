import { type ComponentProps, type ReactNode, useEffect, useId, useRef, useState } from "react";
import { explain } from "../api/client.ts";
import { Button, IconButton } from "./button.tsx";
import { Notice } from "./notice.tsx";

interface DialogProps {
  title: string;
  /** The label of the submit button. */
  verb: string;
  isDangerous?: boolean;
  /** The state of the request that it makes. */
  request?: { isPending: boolean; error: Pick<Error, "message"> | null };
  onSubmit(): void;
  onClose(): void;
  children: ReactNode;
}

/** A form in a modal dialog, which is open for as long as it is rendered. */
export function Dialog({ title, verb, isDangerous, request, onSubmit, onClose, children }: DialogProps): ReactNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog
      ref={dialog}
      aria-labelledby={titleId}
      onClose={onClose}
      className="mx-auto mt-[10dvh] max-h-[80dvh] w-120 max-w-[calc(100vw-2rem)] whitespace-normal rounded-xl border border-edge bg-card text-left font-normal text-ink text-sm shadow-2xl backdrop:bg-[light-dark(#0e111666,#000000a6)]"
    >
      <form
        onSubmit={(event) => {
          event.preventDefault();
          onSubmit();
        }}
      >
        <div className="flex flex-col gap-4 p-5">
          <h2 id={titleId} className="wrap-anywhere font-semibold text-base">
            {title}
          </h2>
          {children}
          {request?.error && <Notice tone="bad" text={explain(request.error)} />}
        </div>
        <div className="sticky bottom-0 flex justify-end gap-2 border-t bg-page px-5 py-3">
          <Button onClick={() => dialog.current?.close()}>Cancel</Button>
          <Button type="submit" look={isDangerous ? "danger" : "primary"} disabled={request?.isPending}>
            {verb}
          </Button>
        </div>
      </form>
    </dialog>
  );
}

type Props = Pick<ComponentProps<typeof Button>, "look" | "small" | "disabled" | "title"> &
  Pick<ComponentProps<typeof IconButton>, "icon" | "label"> & {
    iconOnly?: boolean;
    children(close: () => void): ReactNode;
  };

/** A button that opens a dialog. */
export function DialogButton({ label, iconOnly, look, small, children, ...rest }: Props): ReactNode {
  const [isOpen, setOpen] = useState(false);
  const onClick = (): void => setOpen(true);
  return (
    <>
      {iconOnly ? (
        <IconButton label={label} onClick={onClick} {...rest} />
      ) : (
        <Button look={look} small={small} onClick={onClick} {...rest}>
          <span className={look === "quiet" ? "max-sm:sr-only" : undefined}>{label}</span>
        </Button>
      )}
      {isOpen && children(() => setOpen(false))}
    </>
  );
}
