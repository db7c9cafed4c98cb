import type { Secret, Syntax, YamlFlow } from "../definition.ts";
import { shellOf } from "./commands.ts";
import type { Dialect } from "./dialect.ts";
import type { Order } from "./order.ts";
import { buildParams, mergeParams } from "./params.ts";
import { quote, type Report } from "./report.ts";
import type { WrittenRoot } from "./schema/root.ts";
import type { FileReading } from "./scope.ts";
import { labelsOf } from "./step.ts";
import { visitScalars } from "./tree.ts";

// `own` is what a document says, and `root` the same over the base.

const SYNTAX: Record<Dialect, Syntax> = {
  1: {
    backticks: true,
    fillsCommands: true,
    scoped: false,
    unknownNames: "empty",
    paramsFirst: false,
    mergesEqualItems: false,
    itemSeparators: "best",
  },
  2: {
    backticks: false,
    fillsCommands: false,
    scoped: true,
    unknownNames: "kept",
    paramsFirst: true,
    mergesEqualItems: true,
    itemSeparators: "all",
  },
};

type Variables = Pick<
  YamlFlow,
  | "syntax"
  | "baseSyntax"
  | "baseEnv"
  | "dotenv"
  | "env"
  | "consts"
  | "params"
  | "paramsSchema"
  | "secrets"
  | "preconditions"
>;

export function buildVariables(
  own: WrittenRoot,
  root: WrittenRoot,
  { detection: { dialect }, base, report }: FileReading,
): Variables {
  const inherited = buildParams(base.root?.params, base.dialect, report);
  const { params, paramsSchema = inherited.paramsSchema } = buildParams(own.params, dialect, report);
  return {
    syntax: SYNTAX[dialect],
    baseSyntax: base.root?.env && base.dialect !== dialect ? SYNTAX[base.dialect] : undefined,
    baseEnv: base.root?.env ?? [],
    dotenv:
      root.dotenv?.length === 0
        ? []
        : [".env", ...(root.dotenv ?? []).filter((path, index) => path !== "" && (index > 0 || path !== ".env"))],
    env: own.env ?? [],
    consts: [...(base.root?.consts ?? []), ...(own.consts ?? [])],
    params: mergeParams(inherited.params, params),
    paramsSchema,
    secrets: buildSecrets(root, dialect, report),
    preconditions: [...(root.preconditions ?? []), ...(root.precondition ?? [])],
  };
}

/** In 1.x an unknown provider fails the run, and not the loading of the file. */
function buildSecrets({ secrets = [] }: WrittenRoot, dialect: Dialect, report: Report): Secret[] {
  for (const { provider } of secrets) {
    if (provider.text === "env" || provider.text === "file") continue;
    const message = `the secret provider ${quote(provider.text)} is not supported; use "env" or "file"`;
    if (dialect === "2") report.error(provider, message);
    else report.warn(provider, message);
  }
  return secrets.map(({ secret }) => secret);
}

type RunEnvironment = Pick<
  YamlFlow,
  | "shell"
  | "workingDir"
  | "artifacts"
  | "artifactsDir"
  | "mentionsWorkspace"
  | "logDir"
  | "container"
  | "registryAuths"
  | "placement"
  | "selector"
>;

const NAMES_EXECUTOR = /^(action|type|executor)$/i;

export function buildRunEnvironment(
  root: WrittenRoot,
  sources: (WrittenRoot | undefined)[],
  dialect: Dialect,
  report: Report,
): RunEnvironment {
  let usesArtifacts = false;
  let mentionsWorkspace = false;
  for (const source of sources) {
    if (!source) continue;
    visitScalars(source.node, ({ text }, key) => {
      usesArtifacts ||=
        key === "artifact" ||
        (NAMES_EXECUTOR.test(key) && /^artifact(\.|$)/i.test(text)) ||
        /(DAG_RUN|MILLRACE)_ARTIFACTS_DIR|paths\.artifacts_dir/.test(text);
      mentionsWorkspace ||= key !== "description" && /MILLRACE_(WORKSPACE|ARTIFACTS_DIR|FLOW_DIR)/.test(text);
    });
  }
  return {
    shell: shellOf(root, { report }),
    workingDir: root.workingDir
      ? { kind: "path", path: root.workingDir }
      : { kind: dialect === "1" ? "inherited" : "perRun" },
    artifacts: root.artifacts?.enabled ?? usesArtifacts,
    artifactsDir: root.artifacts?.dir || undefined,
    mentionsWorkspace,
    logDir: root.logDir || undefined,
    container: root.container?.settings,
    registryAuths: root.registryAuths,
    placement: root.placement ?? "together",
    selector: labelsOf(root.workerSelector),
  };
}

type RunLimits = Pick<
  YamlFlow,
  "maxActiveRuns" | "maxActiveSteps" | "timeoutMs" | "startGapMs" | "cleanUpMs" | "maxOutputBytes" | "retry"
>;

export function buildRunLimits(
  root: WrittenRoot,
  own: WrittenRoot,
  order: Order,
  dialect: Dialect,
  report: Report,
): RunLimits {
  const { maxActiveRuns: runs = 0, keys } = root;
  // Before 1.17 this key limited a run's steps.
  const limitsSteps =
    dialect === "1" && order.kind === "graph" && !own.keys.type && (order.isOld || root.type === "graph");
  const steps = root.maxActiveSteps ?? (limitsSteps ? runs : 0);
  const isNarrowed = dialect === "2" && !root.queue && runs !== 0 && runs !== 1;
  if (isNarrowed && own.keys.maxActiveRuns) {
    report.warn(
      own.keys.maxActiveRuns,
      `in 2.x a flow without a "queue" has one run at a time, whatever "${keys.maxActiveRuns?.text}" says; name a queue`,
    );
  }
  return {
    ...(isNarrowed && { maxActiveRuns: 1 }),
    maxActiveSteps: steps > 0 ? steps : undefined,
    timeoutMs: (root.timeoutSec ?? 0) * 1000 || undefined,
    startGapMs: root.delaySec || undefined,
    cleanUpMs: root.maxCleanUpTimeSec ?? 300_000,
    maxOutputBytes: root.maxOutputSize || 1024 * 1024,
    retry: root.retryPolicy?.limit ? root.retryPolicy : undefined,
  };
}
