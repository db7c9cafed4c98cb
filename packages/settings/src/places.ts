import { homedir } from "node:os";
import { join } from "node:path";
import type { Read } from "./declaration.ts";
import { databaseUrl, httpUrl, oneOf, path } from "./parsers.ts";

/** Where things are. Every command needs these. */
export interface Places {
  home: string;
  flowsRoot: string;
  baseConfig: string;
  dataDir: string;
  logDir: string;
  databaseUrl?: string;
  sqlitePath?: string;
  url?: string;
  dialect?: "1" | "2";
}

export function readHome(read: Read): string {
  const about = "Folder for the configuration, the flows, the logs and the embedded database";
  return read(
    {
      name: "home",
      about,
      parser: path,
      audience: "all",
      variables: ["DAGU_HOME"],
      flags: ["--dagu-home"],
      shownDefault: "~/.millrace",
    },
    join(homedir(), ".millrace"),
  );
}

export function readPlaces(read: Read): Places {
  const home = readHome(read);
  const inHome = (
    name: string,
    about: string,
    file: string,
    more: { variables: string[]; keys: string[]; flags?: string[] },
  ): string =>
    read(
      {
        name,
        about,
        parser: path,
        audience: name === "flowsRoot" ? "all" : "server",
        shownDefault: `${file} in the home`,
        ...more,
      },
      join(home, file),
    );
  return {
    home,
    flowsRoot: inHome("flowsRoot", "Folder that holds the flows", "dags", {
      variables: ["MAXQ_FLOWS_ROOT", "DAGU_DAGS_DIR", "DAGU_DAGS"],
      keys: ["paths.dagsDir", "dagsDir", "dags"],
      flags: ["--dags"],
    }),
    baseConfig: inHome("baseConfig", "File of defaults for every YAML flow", "base.yaml", {
      variables: ["DAGU_BASE_CONFIG"],
      keys: ["paths.baseConfig"],
      flags: ["--base"],
    }),
    dataDir: inHome("dataDir", "Folder for the embedded database and the working folders of runs", "data", {
      variables: ["DAGU_DATA_DIR", "DAGU__DATA"],
      keys: ["paths.dataDir"],
    }),
    logDir: inHome("logDir", "Folder for the local copies of steps' logs", "logs", {
      variables: ["DAGU_LOG_DIR", "DAGU__LOGS"],
      keys: ["paths.logDir"],
    }),
    databaseUrl: read(
      {
        name: "databaseUrl",
        about: "Postgres to use",
        parser: databaseUrl,
        audience: "all",
        variables: ["MAXQ_DATABASE_URL"],
        secret: true,
        shownDefault: "the embedded one",
      },
      undefined,
    ),
    sqlitePath: read(
      {
        name: "sqlitePath",
        about: "For MaxQ's set-ups: keeps the embedded database beside this path",
        parser: path,
        audience: "server",
        variables: ["MAXQ_SQLITE_PATH"],
      },
      undefined,
    ),
    url: read(
      {
        name: "url",
        about: "A cluster's API: commands act on it, and workers ask it about outages",
        parser: httpUrl,
        audience: "all",
      },
      undefined,
    ),
    dialect: read(
      {
        name: "dialect",
        about: "Read YAML flows as Dagu 1.x or 2.x files",
        parser: oneOf("1", "2"),
        audience: "all",
        shownDefault: "detected",
      },
      undefined,
    ),
  };
}
