import { VERSION } from "@millrace/model";
import { z } from "zod";
import { nothing, type Route } from "./route.ts";
import { errorShape } from "./shapes.ts";

function jsonSchema(schema: z.ZodType): z.core.JSONSchema.BaseSchema {
  const { $schema, ...rest } = z.toJSONSchema(schema, { io: "input", unrepresentable: "any" });
  return rest;
}

function jsonContent(schema: z.ZodType): object {
  return { "application/json": { schema: jsonSchema(schema) } };
}

const bytes = { "application/octet-stream": {} };

const fileResponses = {
  200: { description: "The file", content: bytes },
  206: { description: "The range that was asked for", content: bytes },
  304: { description: "The file has that ETag" },
  416: { description: "The range is outside the file", content: jsonContent(errorShape) },
};

function operationOf(route: Route): object {
  const { path, summary, role, status = 200, headers = {}, query, body, answer, sendsFile } = route;
  const text = { type: "string" };
  const parameters = [
    ...Array.from(path.matchAll(/\{(\w+)\}/g), ([, name]) => ({ name, in: "path", required: true, schema: text })),
    ...Object.entries(jsonSchema(query).properties ?? {}).map(([name, schema]) => ({ name, in: "query", schema })),
    ...Object.entries(headers).map(([name, description]) => ({ name, in: "header", description, schema: text })),
  ];
  const streamed = { "text/plain": { schema: text }, "text/event-stream": { schema: text } };
  return {
    summary,
    description: `Needs the role ${role}.`,
    parameters,
    requestBody: body === nothing ? undefined : { content: jsonContent(body) },
    responses: {
      [status]: { description: "Success", content: answer ? jsonContent(answer) : streamed },
      ...(sendsFile && fileResponses),
      default: { $ref: "#/components/responses/Error" },
    },
  };
}

export function openApiDocument(routes: Route[], basePath: string): object {
  const paths: Record<string, object> = {};
  for (const route of routes) {
    const path = `/api/v1${route.path}`;
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operationOf(route) };
  }
  return {
    openapi: "3.1.0",
    info: { title: "Millrace", version: VERSION },
    servers: [{ url: basePath || "/" }],
    security: [{ bearer: [] }, { basic: [] }, {}],
    paths,
    components: {
      securitySchemes: { bearer: { type: "http", scheme: "bearer" }, basic: { type: "http", scheme: "basic" } },
      responses: { Error: { description: "The request changed nothing", content: jsonContent(errorShape) } },
    },
  };
}
