import { join } from "node:path";
import { describeSettings, ignoredKeys, resolveSettings, withoutCredentials } from "@millrace/settings";
import { scratch } from "@millrace/testing/scratch";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { prepareListener } from "../../apps/api/src/access/listener.ts";
import { refusalOf } from "../../apps/api/src/access/permissions.ts";

/** `config` has the text of each configuration file, by its name. */
async function resolve(env, config = {}) {
  const readConfig = async (path) => {
    const text = config[path.split("/").at(-1)];
    return text && { path, values: parse(text, { schema: "failsafe" }) };
  };
  return resolveSettings({ flags: new Map(), env, readConfig });
}

async function credentialsOf(env, config) {
  const { settings, files } = await resolve(env, config);
  return prepareListener(settings, files, { warn() {} }).credentials;
}

const ann = { user: "ann", password: "0123" };

test.for([
  [{ DAGU_AUTH_BASIC_USERNAME: "ann", DAGU_AUTH_BASIC_PASSWORD: "0123" }, {}, ann],
  [{}, { "config.yaml": "auth: {basic: {username: ann, password: 0123}}" }, ann],
  [{}, { "admin.yaml": "isBasicAuth: false\nbasicAuthUsername: ann\nbasicAuthPassword: 0123" }, ann],
  [{}, { "admin.yaml": "isAuthToken: true\nauthToken: t" }, { token: "t" }],
  [{}, { "admin.yaml": "isAuthToken: false\nauthToken: t" }, { token: undefined }],
  [
    { MILLRACE_HOST: "0.0.0.0", MILLRACE_AUTH_PASSWORD: "p", MILLRACE_NO_AUTH: "true" },
    {},
    { user: "admin", password: "p" },
  ],
  [
    { MILLRACE_HOST: "0.0.0.0", MILLRACE_NO_AUTH: "true", MILLRACE_GENERATE_PASSWORD: "true" },
    {},
    { password: undefined },
  ],
])("%j with %j is accepted", async ([env, config, credentials]) => {
  expect(await credentialsOf(env, config)).toMatchObject(credentials);
});

test.for([
  [{ MILLRACE_HOST: "::" }, {}, /refusing to listen on ::/],
  [{ MILLRACE_AUTH_USER: "ann" }, {}, /without a password/],
  [{ MILLRACE_TOKEN: `mrt_${"0".repeat(48)}` }, {}, /named token/],
  [{ MILLRACE_TLS_CERT: "cert.pem" }, {}, /needs both/],
  [{ MILLRACE_BASE_PATH: '/a"b' }, {}, /MILLRACE_BASE_PATH must be a path/],
  [{}, { "config.yaml": "tls: {certFile: none.pem, keyFile: none.key}" }, /none.pem.*ENOENT/],
  [{}, { "config.yaml": "auth: {mode: builtin}" }, /auth.mode in .*config.yaml \(builtin\) asks for a kind of login/],
  [{}, { "config.yaml": "auth: {oidc: {clientId: x}}" }, /auth.oidc.clientId/],
  [{}, { "admin.yaml": "isBasicAuth: true" }, /asks for a login, but none is set/],
  [{}, { "admin.yaml": "basicAuthPassword: ${UNSET}" }, /that variable is not set/],
])("%j with %j is refused", async ([env, config, message]) => {
  await expect(credentialsOf(env, config)).rejects.toThrow(message);
});

test("every secret can come from a file, however it was saved, and an empty one is refused", async (context) => {
  const text = "postgres://from-a-file/db";
  const folder = scratch(context, {
    plain: `${text}\n`,
    windows: Buffer.from(`\uFEFF${text}\r\n`, "utf16le"),
    empty: "\n",
  });
  const names = ["DATABASE_URL", "AUTH_USER", "AUTH_PASSWORD", "TOKEN"];
  for (const file of ["plain", "windows"]) {
    const { settings } = await resolve(
      Object.fromEntries(names.map((name) => [`MILLRACE_${name}_FILE`, join(folder, file)])),
    );
    expect(settings).toMatchObject({ databaseUrl: text, access: { user: text, password: text, token: text } });
  }
  await expect(resolve({ MILLRACE_TOKEN_FILE: join(folder, "empty") })).rejects.toThrow(
    /MILLRACE_TOKEN_FILE .* is empty/,
  );
});

test("steps get PGPASSWORD unless it is the engine's", async () => {
  const kept = async (env) => Object.keys(withoutCredentials(env, (await resolve(env)).settings));
  expect(await kept({ PGPASSWORD: "p" })).toEqual(["PGPASSWORD"]);
  expect(await kept({ PGPASSWORD: "p", MILLRACE_DATABASE_URL: "postgres://u@db:5432/m" })).toEqual([]);
  const env = { PGPASSWORD: "p", DB: "a-long-password", MILLRACE_DATABASE_URL: "postgres://u:a-long-password@db/m" };
  expect(await kept(env)).toEqual(["PGPASSWORD"]);
});

test("Dagu's permissions bind an admin too, and keys without effect are found", async () => {
  const text = "permissions: {writeDAGs: false, runDAGs: false}\npaths: {dagsDir: d, other: x}\nbasicAuthPasword: p";
  const { settings, files } = await resolve({}, { "config.yaml": text });
  const refusal = (need) => refusalOf({ role: "admin" }, need, settings.access)?.message;
  expect(refusal({ role: "operator" })).toMatch(/runDAGs/);
  expect(refusal({ role: "admin" })).toMatch(/writeDAGs/);
  expect([refusal({ role: "viewer" }), refusal({ role: "admin", managesTokens: true })]).toEqual([
    undefined,
    undefined,
  ]);
  expect(ignoredKeys(files[0], describeSettings())).toEqual(["paths.other", "basicAuthPasword"]);
});
