import { ChevronLeft, ChevronRight } from "lucide-react";
import type { ReactNode } from "react";
import { Button } from "./button.tsx";

interface PagerProps {
  summary: string;
  newer?: string;
  /** Left out where there is no such page. */
  onNewer?: (() => void) | false;
  onOlder?: (() => void) | false;
}

export function Pager({ summary, newer = "Newer", onNewer, onOlder }: PagerProps): ReactNode {
  return (
    <div className="flex shrink-0 items-center gap-2 border-t px-3 py-1.5 text-soft text-xs">
      <span className="grow tabular-nums">{summary}</span>
      <Button small look="quiet" icon={ChevronLeft} disabled={!onNewer} onClick={onNewer || undefined}>
        {newer}
      </Button>
      <Button small look="quiet" disabled={!onOlder} onClick={onOlder || undefined}>
        Older <ChevronRight />
      </Button>
    </div>
  );
}
