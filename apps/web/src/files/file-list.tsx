import { formatBytes } from "@millrace/model";
import { File, FileImage, FileSpreadsheet, FileSymlink, FileText } from "lucide-react";
import type { ReactNode } from "react";
import type { StoredFile } from "../api/types.ts";
import { chooseByArrow, LongList } from "../parts/long-list.tsx";
import { formatOf } from "./formats.ts";

const icons = { image: FileImage, markdown: FileText, table: FileSpreadsheet, text: File };

interface FileListProps {
  files: StoredFile[];
  chosen: string | undefined;
  onChoose(path: string): void;
}

export function FileList({ files, chosen, onChoose }: FileListProps): ReactNode {
  const index = files.findIndex(({ path }) => path === chosen);
  // The Tab key stops at one row, and the arrow keys go on from there.
  const tabStop = files[Math.max(index, 0)];
  return (
    <LongList
      label="Files"
      className="m-1.5 grow"
      items={files}
      keyOf={({ path }) => path}
      rowHeight={32}
      shownIndex={index}
    >
      {(file) => {
        const { path, kind, size, digest } = file;
        const Icon = kind === "symlink" ? FileSymlink : icons[formatOf(path)];
        const nameAt = path.lastIndexOf("/") + 1;
        return (
          <button
            type="button"
            title={path}
            aria-current={path === chosen || undefined}
            tabIndex={file === tabStop ? 0 : -1}
            onClick={() => onChoose(path)}
            onKeyDown={chooseByArrow}
            className="flex h-8 w-full items-center gap-2 rounded-md px-2 text-left hover:bg-sunken aria-[current]:bg-accent/10 aria-[current]:font-medium"
          >
            <Icon className="text-soft" />
            <span className="flex min-w-0 grow">
              <span className="truncate text-soft">{path.slice(0, nameAt)}</span>
              <span className="max-w-full shrink-0 truncate">{path.slice(nameAt)}</span>
            </span>
            <span className="shrink-0 font-normal text-soft text-xs tabular-nums">
              {digest !== undefined && formatBytes(size)}
            </span>
          </button>
        );
      }}
    </LongList>
  );
}
