import { type ReactNode, useEffect } from "react";
import { navbar } from "../shell/navbar-settings.ts";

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
