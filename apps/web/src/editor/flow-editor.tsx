import { useQuery } from "@tanstack/react-query";
import { Link, useSearch } from "@tanstack/react-router";
import { FileCode } from "lucide-react";
import type { ReactNode } from "react";
import { live, trpc } from "../api/client.ts";
import { useFlow } from "../flow/queries.ts";
import { useDrafts } from "./drafts.ts";
import { FileEditor } from "./file-editor.tsx";

function FileList({ flow, current }: { flow: string; current: string }): ReactNode {
  const { data: files = [] } = useQuery(trpc.editor.files.queryOptions({ flow }, live("flows")));
  const drafts = useDrafts(flow);
  return (
    <nav aria-label="Files" className="card shrink-0 overflow-y-auto p-1.5 max-lg:max-h-44 lg:w-72">
      {files.map((file) => (
        <Link
          key={file}
          from="/flows/$flow/edit"
          search={{ file }}
          data-current={file === current}
          className="flex h-8 items-center gap-2 rounded-md px-2 hover:bg-sunken data-[current=true]:bg-accent/10"
        >
          <FileCode className="size-3.5 text-soft" />
          <span className="truncate font-mono text-xs">{file}</span>
          {drafts.some((draft) => draft.file === file) && <span className="tag ml-auto">edited</span>}
        </Link>
      ))}
    </nav>
  );
}

export function FlowEditor(): ReactNode {
  const { data: flow } = useFlow();
  const search = useSearch({ from: "/flows/$flow/edit" });
  if (!flow) return null;
  const file = flow.kind === "script" ? (search.file ?? "flow.sh") : undefined;
  return (
    <div className="flex min-h-0 grow gap-3 max-lg:flex-col">
      {file !== undefined && <FileList flow={flow.key} current={file} />}
      <FileEditor key={file} flow={flow} file={file} />
    </div>
  );
}
