import { ChevronRight } from "lucide-react";
import type { ReactNode } from "react";

/** One step of the way to a page. */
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
