import type { JsonObject } from "@millrace/model";
import { root } from "./yaml/schema/root.ts";

/** A JSON Schema of a flow file in either dialect, for editors. */
export function flowJsonSchema(): JsonObject {
  const definitions: JsonObject = {};
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "Millrace flow",
    ...root.schema(definitions),
    patternProperties: { "^x-": { description: "Ignored; a place for anchors." } },
    definitions,
  };
}
