import { ChevronRight } from "lucide-react";
import { type ComponentProps, type ReactNode, useEffect } from "react";
import { navbar } from "../shell/theme.ts";

interface PageProps {
  /** For the browser's tab, and for the heading unless there is a `header`. */
  title: string;
  header?: ReactNode;
  actions?: ReactNode;
  /** Takes the window's whole width. */
  wide?: boolean;
  children: ReactNode;
}

export function Page({ title, header, actions, wide, children }: PageProps): ReactNode {
  useEffect(() => {
    document.title = `${title} · ${navbar.title}`;
  }, [title]);
  return (
    <div
      className={`mx-auto flex min-h-full w-full flex-col gap-3 p-3 md:px-5 md:py-4 lg:h-full ${wide ? "" : "max-w-400"}`}
    >
      <div className="flex min-h-8 shrink-0 flex-wrap items-center justify-between gap-x-4 gap-y-2">
        {header ?? <h1 className="font-semibold text-lg tracking-tight">{title}</h1>}
        <div className="flex flex-wrap items-center gap-2 empty:hidden">{actions}</div>
      </div>
      {children}
    </div>
  );
}

/** One item of a breadcrumb trail. */
export function Crumb({ children }: { children: ReactNode }): ReactNode {
  return (
    <span className="flex min-w-0 items-center gap-1.5 text-lg text-soft tracking-tight *:truncate *:[a]:hover:text-ink">
      {children}
      <ChevronRight className="text-edge" />
    </span>
  );
}

export function Heading({ children }: { children: ReactNode }): ReactNode {
  return <h1 className="wrap-anywhere mr-1 font-semibold text-lg tracking-tight">{children}</h1>;
}

/** An area that scrolls, by the keyboard too. */
export function Scroller({ label, className = "", ...rest }: ComponentProps<"section"> & { label: string }): ReactNode {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: what cannot take the focus cannot be scrolled by keys
    <section aria-label={label} tabIndex={0} className={`relative min-h-0 overflow-auto ${className}`} {...rest} />
  );
}
