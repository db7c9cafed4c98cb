import type { FastifyInstance } from "fastify";
import type { Services } from "../services.ts";

/** The UI's pages and assets. They hold no data, so they need no login. */
export function mountWeb(_app: FastifyInstance, _services: Services): void {}
