/** Bounds on input, set well above real use. Each has a setting. */
export interface Limits {
  requestBytes: number;
  /** A small value takes twenty times its text in memory, so a body's size alone does not bound it. */
  requestValues: number;
  paramsBytes: number;
  params: number;
  stepsPerStage: number;
  stepsPerRun: number;
  fieldsBytes: number;
  flowFileBytes: number;
  yamlDepth: number;
  /** Nodes in a document once its aliases are expanded. */
  yamlNodes: number;
  parallelItems: number;
  childDepth: number;
  archiveBytes: number;
  archiveEntries: number;
}

const MIB = 1024 * 1024;

export const defaultLimits: Limits = {
  requestBytes: 10 * MIB,
  requestValues: 1_000_000,
  paramsBytes: MIB,
  params: 10_000,
  stepsPerStage: 20_000,
  stepsPerRun: 100_000,
  fieldsBytes: 8 * MIB,
  flowFileBytes: 4 * MIB,
  yamlDepth: 64,
  yamlNodes: 200_000,
  parallelItems: 1000,
  childDepth: 32,
  archiveBytes: 256 * 1024 * MIB,
  archiveEntries: 2_000_000,
};

/** The variable that sets a limit: `MILLRACE_MAX_CHILD_DEPTH` for `childDepth`. */
export function limitSetting(name: keyof Limits): string {
  return `MILLRACE_MAX_${name.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
}

/** The end of a refusal, which names the limit and its setting. */
export function overLimit(limits: Limits, name: keyof Limits): string {
  return `the limit is ${limits[name]}; raise it with ${limitSetting(name)}`;
}
