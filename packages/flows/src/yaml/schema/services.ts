import type { JsonObject } from "@millrace/model";
import type { Secret } from "../../definition.ts";
import { quote } from "../report.ts";
import { type Scalar, valueAt } from "../tree.ts";
import { words } from "./common.ts";
import { containerSettings } from "./executors.ts";
import { key, record } from "./record.ts";
import { refusing } from "./refusals.ts";
import { settings } from "./settings.ts";
import { convert, either, flag, list, mapping, named, oneOrMany, placedText, type Shape, text } from "./shape.ts";

// What a flow uses outside itself: containers, mail and secrets.

export interface Container {
  settings: JsonObject;
  /** Runs each command, with `-c`. */
  shell?: string[];
}

const containerMap = settings(containerSettings);
const WITH_EXEC = ["exec", "user", "workingDir", "env"];

const containerRecord = convert(mapping, (node, field, report): Container => {
  const { workDir, shell, healthcheck, ...rest } = containerMap.read(node, field, report) ?? {};
  const values: JsonObject = workDir === undefined ? rest : { workingDir: workDir, ...rest };
  const extra = Object.keys(values).find((name) => !WITH_EXEC.includes(name));
  if ((values.image === undefined) === (values.exec === undefined)) {
    report.error(node, `${field} needs either "image" or "exec"`);
  } else if (values.exec !== undefined && extra) {
    report.error(node, `${field}.exec uses a container that is running already, so "${extra}" cannot go with it`);
  }
  if (healthcheck !== undefined)
    report.warn(node, `${field}.healthcheck has no effect in Millrace; put it in the image`);
  const line = valueAt(node, "shell");
  return {
    settings: values,
    shell: shell === undefined ? undefined : line && words.read(line, `${field}.shell`, report),
  };
});

export const container: Shape<Container> = named(
  "container",
  either(
    convert(text, (exec) => ({ settings: { exec } })),
    { ...containerRecord, schema: containerMap.schema },
  ),
);

export const smtp: Shape<JsonObject> = convert(
  record(
    {
      host: key(text, "The mail server."),
      port: key(text, "Its port."),
      username: key(text, "The login, if it needs one."),
      password: key(text, "The login's password."),
    },
    { other: refusing("smtp") },
  ),
  ({ node, keys, hasUnknownKey, ...values }) => values,
);

export const recipients = named(
  "recipients",
  record({
    from: key(text, "The sender."),
    to: key(oneOrMany(text), "One address or a list."),
    prefix: key(text, "The start of the subject."),
    attachLogs: key(flag, "Attach the steps' logs."),
  }),
);

export const mailOnKeys = {
  success: key(flag, "Send mail on success."),
  failure: key(flag, "Send mail on failure."),
};

const secret = record(
  {
    name: key(placedText, "The variable that holds it."),
    provider: key(placedText, "env or file."),
    key: key(text, "The worker's variable, or the file's path."),
    options: key(mapping, "The provider's options; env and file have none."),
  },
  { required: ["name", "provider", "key"], other: refusing("secret") },
);

export const secrets: Shape<{ secret: Secret; provider: Scalar }[]> = convert(
  list(secret),
  (entries, _field, report) => {
    const names = new Set<string>();
    return entries.flatMap(({ name, provider, key }) => {
      if (!name || !provider || key === undefined) return [];
      if (names.has(name.text)) report.error(name, `duplicate secret ${quote(name.text)}; names must be unique`);
      names.add(name.text);
      return { secret: { name: name.text, provider: provider.text, key }, provider };
    });
  },
);
