import { Save } from "lucide-react";
import { type ReactNode, useRef } from "react";
import { useRights } from "../access/session.ts";
import { explain } from "../api/client.ts";
import type { Outline, Problem } from "../api/types.ts";
import { Button } from "../parts/button.tsx";
import { Pending } from "../parts/empty.tsx";
import { Notice } from "../parts/notice.tsx";
import { type CodeHandle, CodeInput } from "./code-input.tsx";
import { Preview } from "./preview.tsx";
import { ProblemList } from "./problem-list.tsx";
import { type OpenFile, useCheck, useFile } from "./use-file.ts";

const NO_PROBLEMS: Problem[] = [];

function Notices({ open: { stored, saveError, hasConflict, discard, save } }: { open: OpenFile }): ReactNode {
  const { mayEdit } = useRights();
  return (
    <>
      {mayEdit && stored?.readOnly && (
        <Notice tone="warn" text={`This file cannot be saved from here: ${stored.readOnly}.`} />
      )}
      {saveError && <Notice tone="bad" text={explain(saveError)} />}
      {hasConflict && (
        <Notice
          tone="warn"
          text="Someone else has changed this file since you began. Your edits are still here, and are not saved."
        >
          <Button small onClick={discard}>
            Drop mine and load theirs
          </Button>
          <Button small onClick={() => save(stored?.version)}>
            Replace theirs with mine
          </Button>
        </Notice>
      )}
    </>
  );
}

export function FileEditor({ flow, file }: { flow: Outline; file: string | undefined }): ReactNode {
  const address = { flow: flow.key, file };
  const open = useFile(address);
  const { stored, text, isChanged } = open;
  const { mayEdit } = useRights();
  const code = useRef<CodeHandle>(null);
  const isYaml = file === undefined || file === "flow.yaml";
  const outline = useCheck(address, isYaml && isChanged && mayEdit ? text : undefined) ?? flow;
  if (!stored) return <Pending error={open.readError} />;

  const isReadOnly = !mayEdit || stored.readOnly !== null;
  const path = file === undefined ? flow.path : `${flow.path}/${file}`;
  const problems = isYaml ? outline.problems : NO_PROBLEMS;
  return (
    <>
      <div className="flex min-w-0 grow flex-col gap-3 lg:basis-0">
        <Notices open={open} />
        <div className="card flex min-h-0 grow flex-col max-lg:h-[70dvh]">
          <div className="card-title pr-1.5">
            <h2 className="truncate font-medium font-mono text-xs">{stored.name}</h2>
            <span role="status" className="grow whitespace-nowrap font-normal text-soft text-xs">
              {isReadOnly ? "Read-only" : isChanged ? "Not saved" : "Saved"}
            </span>
            {isChanged && (
              <Button small look="quiet" onClick={open.discard}>
                Discard
              </Button>
            )}
            {!isReadOnly && (
              <Button
                small
                icon={Save}
                look={isChanged ? "primary" : undefined}
                title="Ctrl+S or ⌘S"
                disabled={!isChanged || open.isSaving}
                onClick={() => open.save()}
              >
                Save
              </Button>
            )}
          </div>
          <CodeInput
            ref={code}
            name={stored.name}
            text={text}
            isReadOnly={isReadOnly}
            path={path}
            problems={problems}
            completes={file === undefined}
            onChange={open.change}
            onSave={() => open.save()}
          />
          {isYaml && (
            <ProblemList
              outline={outline}
              onChoose={(problem) => problem.file === path && code.current?.show(problem)}
            />
          )}
        </div>
      </div>
      {file === undefined && <Preview outline={outline} />}
    </>
  );
}
