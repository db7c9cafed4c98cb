import { mkdir, readdir, rename, rm, writeFile } from "node:fs/promises";
import { dirname, extname, join, resolve } from "node:path";
import type { Caller, FolderFlow } from "@millrace/engine";
import { type FlowEntry, SCRIPT_NAME, stemOf, YAML_EXTENSION } from "@millrace/flows";
import { Refusal } from "@millrace/model";
import type { Settings } from "@millrace/settings";
import { findFlow } from "../operations/flows.ts";
import { folderFlowOf } from "../operations/identity.ts";
import type { Services } from "../services.ts";
import { changing, draftPath } from "./disk.ts";

// A new flow starts from one of these templates. Both run unchanged.

const yamlTemplate: string = `description: Greets someone, then counts the letters
# schedule: "0 6 * * *"

params:
  - name: who
    description: Whom to greet
    default: world

steps:
  - id: greet
    run: echo "Hello, \${params.who}"
    output: GREETING

  - id: count
    depends: greet
    run: printf %s "$GREETING" | wc -c
`;

const scriptTemplate: Record<string, string> = {
  "flow.sh": `#!/usr/bin/env bash
# Called when the run starts and after each stage. It posts the next stage, if there is one.
set -euo pipefail

if [ -z "\${MAXQ_COMPLETED_STAGE:-}\${MAXQ_FAILED_STAGE:-}" ]; then
  curl -fsS "$MAXQ_API/runs/$MAXQ_RUN_ID/steps" --data '{
    "stage": "greeting",
    "final": true,
    "steps": [{ "id": "greet", "name": "greet" }]
  }'
fi
`,
  "steps/greet/step.sh": `#!/usr/bin/env bash
set -euo pipefail

echo "Hello from run $MAXQ_RUN_ID"
`,
};

type Kind = FlowEntry["kind"];

function nameFault(key: string, kind: Kind): string | undefined {
  if (key === "") return "a flow needs a name";
  if (Buffer.byteLength(key) > 200) return "a flow's name has at most 200 bytes";
  if (kind === "script")
    return SCRIPT_NAME.test(key) ? undefined : "a script flow's name has only letters, digits, _ and -";
  if (/^\.|[/\\\p{Cc}\p{Cs}]/u.test(key)) return "a flow's name has no slash and does not start with a dot";
  return undefined;
}

/** Returns the key and path for a new flow. Throws if the name is invalid or taken. */
async function freePlace(settings: Settings, typed: string, kind: Kind, extension: string): Promise<FolderFlow> {
  const key = typed.trim().replace(YAML_EXTENSION, "");
  const fault = nameFault(key, kind);
  if (fault !== undefined) throw new Refusal("invalid", "INVALID_FLOW_NAME", fault);
  const path = resolve(settings.flowsRoot, kind === "script" ? key : key + extension);
  if ([resolve(settings.baseConfig), resolve(settings.home, "config.yaml")].includes(path))
    throw new Refusal("invalid", "INVALID_FLOW_NAME", `"${key}" is the name of a settings file; choose another`);
  // Some file systems ignore case, and would overwrite.
  const taken = (await readdir(settings.flowsRoot)).find((name) => stemOf(name).toLowerCase() === key.toLowerCase());
  if (taken !== undefined) throw new Refusal("conflict", "FLOW_EXISTS", `${taken} exists already; choose another name`);
  return { key, path };
}

async function writeScriptFlow(folder: string): Promise<void> {
  const draft = draftPath(dirname(folder));
  try {
    for (const [name, text] of Object.entries(scriptTemplate)) {
      await mkdir(dirname(join(draft, name)), { recursive: true });
      await writeFile(join(draft, name), text, { mode: 0o755 });
    }
    await rename(draft, folder);
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
}

/** Makes a flow from a working template, and returns its key. */
export function createFlow({ engine, settings }: Services, name: string, kind: Kind): Promise<string> {
  const root = settings.flowsRoot;
  return engine.flows.edit(() =>
    changing(root, root, async () => {
      await mkdir(root, { recursive: true });
      const { key, path } = await freePlace(settings, name, kind, ".yaml");
      await (kind === "script" ? writeScriptFlow(path) : writeFile(path, yamlTemplate, { flag: "wx" }));
      return key;
    }),
  );
}

/** Returns the new key. */
export function renameFlow(
  { engine, catalog, settings }: Services,
  key: string,
  name: string,
  caller: Caller,
): Promise<string> {
  const root = settings.flowsRoot;
  return engine.flows.edit(async (edit) => {
    const entry = await findFlow(catalog, key);
    const place = await freePlace(settings, name, entry.kind, extname(entry.path));
    // A file with a `name` of its own keeps it.
    const renamed = entry.source && (await catalog.check(place.path, entry.source.file.text));
    const to = { ...(renamed ? folderFlowOf(renamed) : place), queue: entry.definition?.queue };
    await edit.rename(folderFlowOf(entry), to, (each) => catalog.has(each), caller);
    await changing(root, root, () => rename(entry.path, to.path));
    return to.key;
  });
}

/** Deletes a flow but keeps its runs. If the flow is a link, only the link is removed. */
export function deleteFlow({ engine, catalog, settings }: Services, key: string, caller: Caller): Promise<void> {
  const root = settings.flowsRoot;
  return engine.flows.edit(async (edit) => {
    const entry = await findFlow(catalog, key);
    await edit.delete(folderFlowOf(entry), (each) => catalog.has(each), caller);
    await changing(root, root, () => rm(entry.path, { recursive: true }));
  });
}
