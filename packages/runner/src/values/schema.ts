import { Validator } from "@cfworker/json-schema";
import { isJsonObject, type Json, type JsonObject, parseJson } from "@millrace/model";

/** How a value misses a JSON Schema, each fault with the place that it is about. */
export function schemaFaults(schema: JsonObject, value: Json): string[] {
  const draft = /draft-0[67]/.test(String(schema.$schema)) ? "7" : "2020-12";
  // The validator writes into the schema that it is given.
  const { errors } = new Validator(structuredClone(schema), draft, false).validate(value);
  const innermost = errors.filter(
    ({ keywordLocation }) => !errors.some((other) => other.keywordLocation.startsWith(`${keywordLocation}/`)),
  );
  return innermost
    .filter(({ keyword }) => keyword !== "false" || innermost.length === 1)
    .map(({ instanceLocation, error }) => {
      const place = decodeURI(instanceLocation.slice(2)).replaceAll("/", ".");
      return place === "" ? error : `${place}: ${error}`;
    });
}

function propertiesOf(schema: JsonObject): Map<string, JsonObject> {
  const properties = new Map<string, JsonObject>();
  for (const [name, property] of Object.entries(isJsonObject(schema.properties) ? schema.properties : {})) {
    if (isJsonObject(property)) properties.set(name, property);
  }
  return properties;
}

export function schemaDefaults(schema: JsonObject): [name: string, text: string][] {
  return [...propertiesOf(schema)].flatMap(([name, { default: value }]) =>
    value === undefined ? [] : [[name, typeof value === "string" ? value : JSON.stringify(value)]],
  );
}

/** Each parameter is read as JSON if it can be, unless the schema wants a string. */
export function paramSchemaFaults(schema: JsonObject, params: [name: string, text: string][]): string[] {
  const properties = propertiesOf(schema);
  const typed = params.map(([name, text]) => {
    const json = properties.get(name)?.type === "string" ? undefined : parseJson(text);
    return [name, json === undefined ? text : json];
  });
  return schemaFaults(schema, Object.fromEntries(typed));
}
