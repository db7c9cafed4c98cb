export { Catalog, folderHasFlow } from "./catalog.ts";
export { decodeText, UNSTORABLE } from "./decode.ts";
export type {
  Action,
  BuildPaths,
  Condition,
  ContinueOn,
  Copy,
  Definition,
  Items,
  NamedPath,
  OutputSource,
  Outputs,
  Param,
  RepeatPolicy,
  RetryPolicy,
  Schedule,
  Secret,
  Step,
  Syntax,
  Variable,
  YamlFlow,
} from "./definition.ts";
export { type FlowEntry, formatProblem, type Problem } from "./entry.ts";
export { fieldFault, paramFaults } from "./fields.ts";
export { statOf, stemOf, YAML_EXTENSION } from "./files.ts";
export { containerKind, membersOf, parsePath, plainText, selectJson } from "./json-text.ts";
export { formatParams, givenParams, namedWords, paramName, splitParamText } from "./params.ts";
export { handlerKeys, mailKindOf, notificationKey, toRunnable } from "./plan.ts";
export { interpreterFault, SCRIPT_NAME, scriptFault, stepScriptPath } from "./script/check.ts";
export { freezeFile, hasPart, readSource } from "./source.ts";
export { nextTimes, parseTime, timesIn } from "./timing.ts";
export { findRootKey } from "./yaml/base.ts";
export { durationMs } from "./yaml/schema/common.ts";
export { globFault, leavesFolder } from "./yaml/schema/files.ts";
export { flowJsonSchema } from "./yaml/schema/root.ts";
