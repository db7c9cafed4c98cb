import { formatBytes } from "@millrace/model";
import { FolderOpen, FolderX } from "lucide-react";
import { type ReactNode, useState } from "react";
import { useSession } from "../access/session.ts";
import type { FilePage, Run } from "../api/types.ts";
import { counted, sentence } from "../format.ts";
import { Command, Empty, Pending } from "../parts/empty.tsx";
import { SearchBox, Segments } from "../parts/filters.tsx";
import { Scroller } from "../parts/page.tsx";
import { usePlace } from "../run/selection.ts";
import { FileList } from "./file-list.tsx";
import { Preview } from "./preview.tsx";
import { type Folder, useFiles } from "./queries.ts";

function NoFiles({ run, folder, note }: { run: Run; folder: Folder; note: string | undefined }): ReactNode {
  if (note)
    return (
      <Empty icon={FolderX} title="These files are not stored">
        {sentence(note)}.
      </Empty>
    );
  const yet = run.endedAt === null ? " yet" : "";
  if (folder.area === "workspace")
    return (
      <Empty icon={FolderOpen} title={`No files are stored${yet}`}>
        A step's changes show here when it ends.
      </Empty>
    );
  return (
    <Empty icon={FolderOpen} title={`No artifacts${yet}`}>
      <p>
        What a step writes to <Command>$MILLRACE_ARTIFACTS_DIR</Command> shows here when the step ends.
      </p>
    </Empty>
  );
}

function describeCount({ files, total, totalBytes }: FilePage): string {
  const all = `${counted(total, "file")}, ${formatBytes(totalBytes)}`;
  return files.length < total ? `The first ${files.length.toLocaleString()} of ${all}. Filter to find others.` : all;
}

function FolderView({ run, folder }: { run: Run; folder: Folder }): ReactNode {
  const [place, move] = usePlace();
  const [search, setSearch] = useState("");
  const { data: page, error } = useFiles(folder, search);
  // A filter that has just been cleared still has its empty page, which is not an empty folder.
  const [hasFiltered, setHasFiltered] = useState(false);
  if (!page) return <Pending error={error} />;
  if (page.total === 0 && !hasFiltered)
    return (
      <Scroller label="No files" className="flex grow">
        <NoFiles run={run} folder={folder} note={page.note} />
      </Scroller>
    );
  const path = place.file ?? page.files[0]?.path;
  const filter = (text: string): void => {
    setSearch(text);
    setHasFiltered(true);
  };
  return (
    <>
      {page.note && <p className="shrink-0 border-b bg-sunken px-3 py-1 text-warn text-xs">{sentence(page.note)}.</p>}
      <div className="flex min-h-0 grow max-md:flex-col">
        <div className="flex min-h-0 shrink-0 flex-col max-md:h-56 max-md:border-b md:w-64 md:border-r xl:w-80">
          <SearchBox small label="Filter by path" className="mx-2 mt-1.5 shrink-0" value={search} onChange={filter} />
          <FileList files={page.files} chosen={path} onChoose={(file) => move({ file })} />
          <p role="status" className="shrink-0 border-t px-3 py-1.5 text-soft text-xs tabular-nums">
            {describeCount(page)}
          </p>
        </div>
        <div className="flex min-h-0 min-w-0 grow flex-col">
          {path !== undefined && <Preview key={path} folder={folder} page={page} path={path} />}
        </div>
      </div>
    </>
  );
}

export function RunFiles({ run }: { run: Run }): ReactNode {
  const [place, move] = usePlace();
  const mayReadWorkspace = useSession().data?.mayReadWorkspace;
  const area = mayReadWorkspace && place.area === "workspace" ? "workspace" : "artifacts";
  return (
    <>
      {mayReadWorkspace && (
        <div className="flex shrink-0 flex-wrap items-center gap-x-3 gap-y-1 border-b px-2 py-1.5">
          <Segments
            label="Folder"
            choices={[
              ["artifacts", "Artifacts"],
              ["workspace", "Workspace"],
            ]}
            value={area}
            onChange={(chosen) => move({ area: chosen, file: undefined })}
          />
          {area === "workspace" && run.status === "succeeded" && (
            <p className="text-soft text-xs">The last step's changes may be missing: no step was left to need them.</p>
          )}
        </div>
      )}
      <FolderView key={area} run={run} folder={{ runId: run.id, area }} />
    </>
  );
}
