import type { Step, YamlFlow } from "../definition.ts";
import { buildAbout } from "./about.ts";
import { overBase } from "./base.ts";
import type { Dialect } from "./dialect.ts";
import { buildFunctions } from "./functions.ts";
import { buildGraph } from "./graph.ts";
import { buildHandlers, buildMail } from "./hooks.ts";
import { nameSteps } from "./names.ts";
import { chooseOrder, type Order } from "./order.ts";
import { buildRunEnvironment, buildRunLimits, buildVariables } from "./root.ts";
import type { WrittenRoot } from "./schema/root.ts";
import type { FileReading, Scope } from "./scope.ts";
import { advise } from "./warnings.ts";

const DEFAULT_RETENTION_DAYS = 30;

export interface BuiltFlow {
  /** The flow has only its own handlers, as it does when it runs as a child. */
  flow: YamlFlow;
  baseHandlers: YamlFlow["handlers"];
  order: Order;
  /** The inner flows of its loops, by the name of the part. */
  loops: [part: string, flow: YamlFlow][];
}

/** One document. `isFirst` is false for the later ones, which only ever run as children. */
export function buildFlow(name: string, own: WrittenRoot, isFirst: boolean, file: FileReading): BuiltFlow {
  const { detection, base, limits, budget, report, dependencies } = file;
  const { dialect } = detection;
  const root = overBase(own, base.root);
  if (own.defaults) root.defaults = { ...base.root?.defaults, ...own.defaults };
  const named = nameSteps(own.steps?.groups ?? [], { dialect, report });
  const order = chooseOrder(own, base.root, named, detection, report);
  const mail = buildMail(own, base.root);
  const functions = buildFunctions(root.functions ?? [], report);

  const loops: [string, Step[]][] = [];
  const scopeOf = (prefix: string, within: Scope["within"], written: Dialect): Scope => ({
    report,
    limits,
    budget,
    dependencies,
    root,
    mail,
    functions,
    within,
    dialect: written,
    isOld: order.isOld,
    addLoop: (stepName, { groups, isMap }) => {
      // The name is escaped, so that the parts of two loops cannot share one.
      const part = `${prefix}#${encodeURIComponent(stepName)}`;
      const inner = nameSteps(groups, { dialect: written, report });
      const isChain = order.kind !== "graph" && !isMap && !inner.some((step) => step.written.keys.depends);
      loops.push([part, buildGraph(inner, isChain ? "chain" : "graph", scopeOf(part, "loop", written))]);
      return part;
    },
  });
  const prefix = isFirst ? "" : name;
  const steps = buildGraph(named, order.kind, scopeOf(prefix, isFirst ? "flow" : "child", dialect));
  const handlers = buildHandlers(own.handlerOn, scopeOf(`${prefix}#`, "handler", dialect));
  const baseHandlers = isFirst
    ? buildHandlers(base.root?.handlerOn, scopeOf("#", "handler", base.dialect), handlers)
    : {};

  const flow: YamlFlow = {
    kind: "declared",
    name,
    path: own.node.file.path,
    inline: false,
    steps,
    handlers,
    mail,
    // These are filled in once every document has been read.
    dependencies: [],
    ...buildAbout(root, report, DEFAULT_RETENTION_DAYS),
    ...buildVariables(own, root, file),
    ...buildRunEnvironment(root, [own, base.root], dialect, report),
    ...buildRunLimits(root, own, order, dialect, report),
  };
  advise(flow, own, dialect, report);
  return { flow, baseHandlers, order, loops: loops.map(([part, inner]) => [part, inlineFlow(flow, inner)]) };
}

/** The looping step hands down its variables, folder and container, and the run around it has the limits and the mail. */
function inlineFlow(outer: YamlFlow, steps: Step[]): YamlFlow {
  const { container, paramsSchema, logDir, queue, maxActiveRuns, timeoutMs, retry, ...shared } = outer;
  return {
    ...shared,
    baseEnv: [],
    dotenv: [],
    env: [],
    params: [],
    secrets: [],
    preconditions: [],
    handlers: {},
    inline: true,
    steps,
    workingDir: { kind: "inherited" },
    schedule: { ...outer.schedule, start: [], stop: [], restart: [] },
    mail: { ...outer.mail, on: { success: false, failure: false, wait: false } },
  };
}
