import { formatBytes, type Stream } from "@millrace/model";
import { ChevronDown, ChevronUp, Download } from "lucide-react";
import { type ReactNode, useDeferredValue, useState } from "react";
import { counted } from "../format.ts";
import { IconButton } from "../parts/button.tsx";
import { Pending } from "../parts/empty.tsx";
import { SearchBox } from "../parts/filters.tsx";
import { LogLines } from "./log-lines.tsx";
import { useMatches } from "./search.ts";
import { useLog } from "./use-log.ts";

interface LogViewProps {
  attemptId: string;
  stream: Stream;
  download: { url: string; name: string };
  /** The start of its toolbar. */
  children: ReactNode;
}

export function LogView({ attemptId, stream, download, children }: LogViewProps): ReactNode {
  const [typed, setTyped] = useState("");
  const search = useDeferredValue(typed);
  const [wantsWhole, setWantsWhole] = useState(false);
  const [turns, setTurns] = useState(0);
  const tail = useLog(attemptId, stream);
  const isCut = (tail.data?.buffer.start ?? 0) > 0;
  const whole = useLog(isCut && wantsWhole ? attemptId : undefined, stream, true);
  const log = whole.data ?? tail.data;
  const matches = useMatches(log, search);
  const place = ((turns % matches.length) + matches.length) % matches.length;
  const find = (text: string): void => {
    setTyped(text);
    setTurns(0);
    setWantsWhole(true);
  };

  return (
    <>
      <div className="flex shrink-0 flex-wrap items-center gap-x-1 border-b px-1.5">
        {children}
        <div className="ml-auto flex h-10 items-center gap-0.5 max-sm:w-full">
          {search !== "" && (
            <>
              <span role="status" className="whitespace-nowrap px-1 text-soft text-xs tabular-nums">
                {matches.length === 0
                  ? "No match"
                  : `${(place + 1).toLocaleString()} of ${matches.length.toLocaleString()}`}
              </span>
              <IconButton icon={ChevronUp} label="Previous match" onClick={() => setTurns(turns - 1)} />
              <IconButton icon={ChevronDown} label="Next match" onClick={() => setTurns(turns + 1)} />
            </>
          )}
          <SearchBox
            small
            isMain
            label="Search the log"
            className="grow sm:w-44"
            value={typed}
            onChange={find}
            onKeyDown={({ key, shiftKey }) => key === "Enter" && setTurns(turns + (shiftKey ? -1 : 1))}
          />
          <a
            href={download.url}
            download={download.name}
            className="button quiet square"
            aria-label="Download the log"
            title="Download the log"
          >
            <Download />
          </a>
        </div>
      </div>
      {log && isCut && (!whole.data || log.isBehind) && (
        <p className="shrink-0 border-b bg-sunken px-3 py-1 text-soft text-xs">
          {wantsWhole
            ? `Loading: ${formatBytes(whole.data?.buffer.end ?? 0)} of ${formatBytes(log.size)}`
            : `These are the last ${counted(log.buffer.count, "line")}. `}
          {!wantsWhole && (
            <button type="button" className="link" onClick={() => setWantsWhole(true)}>
              Show all {formatBytes(log.size)}
            </button>
          )}
        </p>
      )}
      {!log && <Pending error={tail.error} />}
      {log?.buffer.count === 0 && (
        <p className="m-auto p-4 text-soft">
          {log.isDone ? `Nothing was written to ${stream}.` : `Nothing on ${stream} yet.`}
        </p>
      )}
      {log && log.buffer.count > 0 && (
        <LogLines
          key={stream + log.buffer.start}
          label={`Lines of ${stream}`}
          log={log}
          search={search}
          current={matches[place]}
        />
      )}
    </>
  );
}
