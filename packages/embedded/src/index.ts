export { EmbeddedDatabase } from "./embedded.ts";
export { programOf } from "./processes.ts";
export { ensureServer, findServer } from "./server.ts";
