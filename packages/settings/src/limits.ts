import { defaultLimits, type Limits } from "@millrace/model";
import type { Read } from "./declaration.ts";
import { integer } from "./parsers.ts";

export function readLimits(read: Read): Limits {
  const limit = (name: keyof Limits, about: string): number =>
    read(
      {
        name: `max${name.replace(/^./, (first) => first.toUpperCase())}`,
        about,
        parser: integer(1),
        audience: "limits",
      },
      defaultLimits[name],
    );
  return {
    requestBytes: limit("requestBytes", "Size of a request's body"),
    requestValues: limit("requestValues", "Names and values in a request's body"),
    paramsBytes: limit("paramsBytes", "Size of the parameters that a run is given"),
    params: limit("params", "Parameters that a run is given"),
    stepsPerStage: limit("stepsPerStage", "Steps in one posted stage"),
    stepsPerRun: limit("stepsPerRun", "Steps in one run"),
    fieldsBytes: limit("fieldsBytes", "Size of one step's fields"),
    flowFileBytes: limit("flowFileBytes", "Size of a flow's file"),
    yamlDepth: limit("yamlDepth", "Nesting in a YAML file"),
    yamlNodes: limit("yamlNodes", "Nodes in a YAML document, with its aliases expanded"),
    parallelItems: limit("parallelItems", "Items of one parallel step or loop"),
    childDepth: limit("childDepth", "Levels of child runs"),
    archiveBytes: limit("archiveBytes", "Unpacked size of an archive"),
    archiveEntries: limit("archiveEntries", "Entries in an archive"),
  };
}
