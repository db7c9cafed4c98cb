import { quote, type Report } from "../report.ts";
import type { Scalar } from "../tree.ts";

// These are the Dagu features that Millrace lacks. Each is refused by name, since a skipped step would be a silent
// failure.

const MODELS = "Millrace does not run language models; call one from a command";
const DOWNLOADS = "Millrace does not download code; install the tool on the worker and run it as a command";
const SERVICE = "Millrace has no client for this service; run its command-line tool in a step";
const MACHINERY = "it belongs to Dagu's own machinery, which Millrace does not have";
const TEMPLATES = "it needs Go templates, which Millrace does not have; write the step out";

type Reasons = [names: RegExp, reason: string][];

const refusedKeys = {
  root: [
    [/^(llm|harness|harnesses|tasks)$/, MODELS],
    [/^tools$/, DOWNLOADS],
    [/^(kubernetes|redis|s3)$/, SERVICE],
    [/^resources$/, MACHINERY],
    [/^(actions|step_?types)$/, TEMPLATES],
  ],
  step: [[/^(llm|messages|harness|agent)$/, MODELS]],
  schedule: [[/^profile$/, MACHINERY]],
  smtp: [[/^oauth$/, "Millrace logs in to a mail server with a username and a password"]],
  secret: [[/^ref$/, 'Millrace has no secret store; use the provider "env" or "file"']],
} satisfies Record<string, Reasons>;

const refusedKinds: Reasons = [
  [/@|^source:|^(gha|github[-_]action)$/, DOWNLOADS],
  [/^(chat|harness|agent|controller)(\.|$)/, MODELS],
  [/^(k8s|kubernetes|postgres|sqlite|redis|s3|sftp|git)(\.|$)/, SERVICE],
  [/^(state|data)(\.|$)/, MACHINERY],
  [/^template(\.|$)/, TEMPLATES],
];

function refusal(reasons: Reasons, what: string, name: string): string | undefined {
  const reason = reasons.find(([names]) => names.test(name.toLowerCase()))?.[1];
  return reason && `${what} ${quote(name)} is not supported: ${reason}`;
}

/** For a record's `other` keys. */
export function refusing(level: keyof typeof refusedKeys): (key: Scalar, report: Report) => boolean {
  return (key, report) => {
    const message = refusal(refusedKeys[level], "the key", key.text);
    if (message) report.error(key, message);
    return message !== undefined;
  };
}

/** Why an action, an executor or a flow's type is refused, if it is one of Dagu's. */
export function kindRefusal(what: string, name: string): string | undefined {
  return refusal(refusedKinds, what, name);
}
