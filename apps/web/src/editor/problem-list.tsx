import { Check } from "lucide-react";
import type { ReactNode } from "react";
import type { Outline, Problem } from "../api/types.ts";
import { keyOfProblem, ProblemText } from "../flow/problems.tsx";
import { sentence } from "../format.ts";
import { Scroller } from "../parts/page.tsx";

/** Its height is fixed, or an error that appears would cover the line that is being typed. */
export function ProblemList({
  outline: { problems, reading },
  onChoose,
}: {
  outline: Outline;
  onChoose(problem: Problem): void;
}): ReactNode {
  return (
    <Scroller label="Problems" className="h-22 shrink-0 border-t py-1">
      {problems.map((problem) => (
        <button
          key={keyOfProblem(problem)}
          type="button"
          className="block w-full px-3 py-1 hover:bg-sunken"
          onClick={() => onChoose(problem)}
        >
          <ProblemText problem={problem} />
        </button>
      ))}
      {problems.length === 0 && (
        <p className="flex items-center gap-2 px-3 py-1">
          <Check className="text-good" /> No problems
        </p>
      )}
      {reading && <p className="pr-3 pl-9 text-soft text-xs">{sentence(reading)}</p>}
    </Scroller>
  );
}
