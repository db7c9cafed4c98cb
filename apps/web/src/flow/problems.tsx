import { CircleAlert, TriangleAlert } from "lucide-react";
import type { ReactNode } from "react";
import type { Problem } from "../api/types.ts";

export function ProblemText({ problem: { severity, file, line, message } }: { problem: Problem }): ReactNode {
  const Icon = severity === "error" ? CircleAlert : TriangleAlert;
  return (
    <span className="flex gap-2 text-left">
      <Icon role="img" aria-label={severity} className={`mt-0.5 ${severity === "error" ? "text-bad" : "text-warn"}`} />
      <span className="wrap-anywhere">
        <span className="mr-2 font-mono text-soft text-xs">{`${file.slice(file.lastIndexOf("/") + 1)}:${line}`}</span>
        {message}
      </span>
    </span>
  );
}

export function keyOfProblem({ file, line, column, message }: Problem): string {
  return [file, line, column, message].join();
}
