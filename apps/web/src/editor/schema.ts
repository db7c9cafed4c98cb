import type { PathSegment } from "./yaml-path.ts";

/** The part of JSON Schema that completion reads. */
export interface Schema {
  $ref?: string;
  description?: string;
  definitions?: Record<string, Schema>;
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | boolean;
  items?: Schema;
  anyOf?: Schema[];
  allOf?: Schema[];
  if?: Schema;
  else?: Schema;
  not?: Schema;
  required?: string[];
  enum?: unknown[];
  const?: unknown;
  pattern?: string;
}

function holds({ not, required = [], properties = {} }: Schema, siblings: Map<string, string>): boolean {
  if ((not && holds(not, siblings)) || !required.every((key) => siblings.has(key))) return false;
  return Object.entries(properties).every(([key, rule]) => {
    const value = siblings.get(key)?.replace(/^["']|["']$/g, "") ?? "";
    return rule.pattern ? new RegExp(rule.pattern).test(value) : (rule.enum ?? [rule.const]).includes(value);
  });
}

/** Every form that a value may take, given the keys that its map has so far. */
export function formsOf(root: Schema, schema: Schema, siblings = new Map<string, string>()): Schema[] {
  const referred = root.definitions?.[schema.$ref?.split("/").at(-1) ?? ""];
  const conditional = schema.if && !holds(schema.if, siblings) ? schema.else : undefined;
  const others = [referred ?? [], conditional ?? [], schema.anyOf ?? [], schema.allOf ?? []].flat();
  return [schema, ...others.flatMap((other) => formsOf(root, other, siblings))];
}

export function schemasAt(root: Schema, path: PathSegment[]): Schema[] {
  const enter = (schema: Schema, turn: PathSegment): Schema[] => {
    if (turn.kind === "item") return formsOf(root, schema).flatMap(({ items }) => items ?? []);
    return formsOf(root, schema, turn.siblings).flatMap(({ properties = {}, additionalProperties: other }) => {
      if (Object.hasOwn(properties, turn.key)) return properties[turn.key] ?? [];
      return typeof other === "object" ? other : [];
    });
  };
  return path.reduce((schemas, turn) => schemas.flatMap((schema) => enter(schema, turn)), [root]);
}
