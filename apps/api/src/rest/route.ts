import type { AttemptRow, Caller } from "@millrace/engine";
import type { Json, Refusal, Role } from "@millrace/model";
import type { FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import type { Need } from "../access/permissions.ts";
import { parseInput } from "../input.ts";
import type { Services } from "../services.ts";

/** One request, before its query and body have been checked. */
export interface Call extends Services {
  caller: Caller;
  /** The attempt whose token it came with. */
  attempt?: AttemptRow;
  /** A parameter of the path. */
  param(name: string): string;
  request: FastifyRequest;
  reply: FastifyReply;
}

interface Description extends Need {
  method: "GET" | "POST" | "PATCH" | "DELETE";
  /** Below `/api/v1`, with `{parameters}`. A last one that is named `{path}` may hold slashes. */
  path: string;
  summary: string;
  role: Role;
  status?: number;
  headers?: Record<string, string>;
  /** It answers with a file's bytes, or a range of them. */
  sendsFile?: boolean;
  /** Runs before a refusal of this route is answered. */
  onRefusal?(call: Call, refusal: Refusal): Promise<void>;
}

interface Typed<Query extends z.ZodObject, Body extends z.ZodType, Answer extends z.ZodType> extends Description {
  query: Query;
  body: Body;
  /** Left out if the route sends something other than JSON, which it then does itself. */
  answer?: Answer;
  handle(call: Call, input: { query: z.output<Query>; body: z.output<Body> }): Promise<z.input<Answer>>;
}

export interface Route extends Description {
  query: z.ZodObject;
  body: z.ZodType;
  answer?: z.ZodType;
  run(call: Call, body: Json): Promise<unknown>;
}

export const nothing = z.object({});

/** For a route without a query or a body. */
export const noInput = { query: nothing, body: nothing };

/** The same schemas check a request and describe it in the OpenAPI document. */
export function route<Query extends z.ZodObject, Body extends z.ZodType, Answer extends z.ZodType>(
  typed: Typed<Query, Body, Answer>,
): Route {
  const { handle, ...description } = typed;
  const run = (call: Call, body: Json): Promise<unknown> =>
    handle(call, { query: parseInput(typed.query, call.request.query), body: parseInput(typed.body, body) });
  return { ...description, run };
}
