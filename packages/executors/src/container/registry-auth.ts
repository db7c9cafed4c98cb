import { isJsonObject, type Json, type JsonObject, parseJson, UserError } from "@millrace/model";
import type { Context } from "../executor.ts";

const HUB = "docker.io";

export interface RegistryLogin {
  username: string;
  password: string;
  serveraddress: string;
}

function registryOf(image: string): string {
  const [first = "", ...rest] = image.split("/");
  return rest.length > 0 && (/[.:]/.test(first) || first === "localhost") ? hostOf(first) : HUB;
}

/** The login for an image's registry: from `registryAuths`, else from `DOCKER_AUTH_CONFIG`. */
export async function findLogin(image: string, context: Context): Promise<RegistryLogin | undefined> {
  const registry = registryOf(image);
  const { registryAuths: written, fill, hostEnv } = context;
  const filled = await fill.json((typeof written === "string" ? parseJson(written) : undefined) ?? written ?? null);
  return (
    loginIn("registryAuths", filled, registry) ?? loginIn("DOCKER_AUTH_CONFIG", hostEnv.DOCKER_AUTH_CONFIG, registry)
  );
}

function loginIn(source: string, config: Json | undefined, registry: string): RegistryLogin | undefined {
  if (!config) return undefined;
  const whole = asObject(source, config);
  const entries = Object.entries(isJsonObject(whole.auths) ? whole.auths : whole);
  const entryFor = (host: string): Json | undefined => entries.find(([key]) => hostOf(key) === host)?.[1];
  const entry = entryFor(registry) ?? entryFor(registry.replace(/:\d+$/, ""));
  if (!entry) return undefined;
  const { username, password, auth } = asObject(`${source}.${registry}`, entry);
  if (username) return { username: String(username), password: String(password ?? ""), serveraddress: registry };
  if (!auth) return undefined;
  const [name = "", ...rest] = Buffer.from(String(auth), "base64").toString().split(":");
  if (rest.length === 0) throw new UserError(`${source}.${registry}: auth must be NAME:PASSWORD in base64`);
  return { username: name, password: rest.join(":"), serveraddress: registry };
}

function asObject(source: string, value: Json): JsonObject {
  const object = typeof value === "string" ? parseJson(value) : value;
  if (!isJsonObject(object)) throw new UserError(`${source} must be a map, or a JSON object as text`);
  return object;
}

/** `https://index.docker.io/v1/` is `docker.io`. */
function hostOf(key: string): string {
  const host = key
    .toLowerCase()
    .replace(/^https?:\/\//, "")
    .replace(/\/.*/, "");
  return host === `index.${HUB}` || host === `registry-1.${HUB}` ? HUB : host;
}
