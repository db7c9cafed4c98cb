import type { ComponentProps, ReactNode } from "react";

/** An area that scrolls, by the keyboard too. */
export function Scroller({ label, className = "", ...rest }: ComponentProps<"section"> & { label: string }): ReactNode {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: what cannot take the focus cannot be scrolled by keys
    <section aria-label={label} tabIndex={0} className={`relative min-h-0 overflow-auto ${className}`} {...rest} />
  );
}
