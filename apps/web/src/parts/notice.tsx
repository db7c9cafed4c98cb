import { CircleAlert, Hourglass, Info, TriangleAlert } from "lucide-react";
import type { ReactNode } from "react";
import { sentence } from "../format.ts";

const icons = { bad: CircleAlert, warn: TriangleAlert, ask: Hourglass, soft: Info };

interface NoticeProps {
  tone: keyof typeof icons;
  text: string;
  /** The actions that the user can take. */
  children?: ReactNode;
}

export function Notice({ tone, text, children }: NoticeProps): ReactNode {
  const Icon = icons[tone];
  return (
    <div
      role={tone === "bad" ? "alert" : "status"}
      className="flex shrink-0 flex-wrap items-center gap-x-3 gap-y-2 rounded-lg border border-current/25 bg-current/6 px-3 py-2"
      style={{ color: `var(--color-${tone})` }}
    >
      <p className="flex grow basis-60 gap-2">
        <Icon className="mt-0.5" />
        <span className="wrap-anywhere line-clamp-6 whitespace-pre-wrap text-ink">{sentence(text)}</span>
      </p>
      {children}
    </div>
  );
}
