import { CircleAlert, LoaderCircle, type LucideIcon, SearchX } from "lucide-react";
import type { ReactNode } from "react";
import { explain, statusOf } from "../api/client.ts";
import { sentence } from "../format.ts";

/** A placeholder for an empty view, which says how to fill it. */
export function Empty({
  icon: Icon,
  title,
  children,
}: {
  icon: LucideIcon;
  title: string;
  children?: ReactNode;
}): ReactNode {
  return (
    <div className="m-auto flex max-w-md flex-col items-center gap-2 px-6 py-10 text-balance text-center text-soft">
      <span className="grid size-10 place-items-center rounded-full bg-sunken">
        <Icon className="size-5" />
      </span>
      <p className="wrap-anywhere font-semibold text-ink">{title}</p>
      {children}
    </div>
  );
}

export function Command({ children }: { children: string }): ReactNode {
  return <code className="wrap-anywhere rounded bg-sunken px-1.5 py-0.5 text-ink text-xs">{children}</code>;
}

export function Loading(): ReactNode {
  return (
    <div role="status" aria-label="Loading" className="m-auto p-10 text-soft">
      <LoaderCircle className="mx-auto size-5 motion-safe:animate-spin" />
    </div>
  );
}

/** Stands in for the data of a query that has none yet. */
export function Pending({
  error,
  children,
}: {
  error: Pick<Error, "message"> | null;
  children?: ReactNode;
}): ReactNode {
  if (!error) return <Loading />;
  return (
    <Empty icon={statusOf(error) === 404 ? SearchX : CircleAlert} title={sentence(explain(error))}>
      {children}
    </Empty>
  );
}
