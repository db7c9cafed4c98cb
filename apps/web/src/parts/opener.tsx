import { type ComponentProps, type ReactNode, useState } from "react";
import { Button, IconButton } from "./button.tsx";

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
        <IconButton {...{ label, onClick, ...rest }} />
      ) : (
        <Button {...{ look, small, onClick, ...rest }}>
          <span className={look === "quiet" ? "max-sm:sr-only" : undefined}>{label}</span>
        </Button>
      )}
      {isOpen && children(() => setOpen(false))}
    </>
  );
}
