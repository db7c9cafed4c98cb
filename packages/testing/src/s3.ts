import { join } from "node:path";
import { Running } from "./millrace.ts";
import { FaultyProxy } from "./proxy.ts";
import { scratch, type TestScope } from "./scratch.ts";
import { freePort } from "./servers.ts";
import { findTool } from "./tools.ts";
import { until } from "./until.ts";

export interface S3 {
  /** The settings that make Millrace use it, through the proxy. */
  env: Record<string, string>;
  proxy: FaultyProxy;
  /** The keys of all objects in the bucket. */
  keys(): Promise<string[]>;
  overwrite(key: string, text: string): Promise<void>;
}

const BUCKET = "millrace";
const IDENTITIES = {
  identities: [{ name: "test", credentials: [{ accessKey: "access", secretKey: "not-a-secret" }], actions: ["Admin"] }],
};

async function portFlags(): Promise<Record<string, number>> {
  const ports = new Set<number>();
  while (ports.size < 8) ports.add(await freePort());
  const names = ["master", "volume", "filer", "s3"].flatMap((part) => [`${part}.port`, `${part}.port.grpc`]);
  return Object.fromEntries([...ports].map((port, index) => [names[index], port]));
}

/** Starts SeaweedFS on loopback, with one bucket that needs a signature. The test must have asked for the tool `weed`. */
export async function startS3(test: TestScope): Promise<S3> {
  const folder = scratch(test, { "s3.json": JSON.stringify(IDENTITIES) });
  const ports = await portFlags();
  const flags = {
    ...ports,
    dir: folder,
    ip: "127.0.0.1",
    "ip.bind": "127.0.0.1",
    s3: true,
    "s3.config": join(folder, "s3.json"),
    "s3.port.iceberg": 0,
    "s3.localSocket": join(folder, "s3.sock"),
    "filer.localSocket": join(folder, "filer.sock"),
    "master.telemetry": false,
    "master.peers": "none",
    "master.volumeSizeLimitMB": 1024,
    "volume.max": 32,
    "volume.minFreeSpace": "1MiB",
  };
  const args = ["server", ...Object.entries(flags).map(([name, value]) => `-${name}=${value}`)];
  const server = new Running(findTool("weed") ?? "weed", args, { cwd: folder });
  test.onTestFinished(async () => void (await server.signal("SIGKILL")));

  // Its filer shows a bucket as a folder, and needs no signature.
  const filer = `http://127.0.0.1:${ports["filer.port"]}`;
  const bucket = `/buckets/${BUCKET}`;
  const overwrite = async (key: string, body: string): Promise<void> => {
    const answer = await fetch(`${filer}${bucket}/${key}`, { method: "PUT", body });
    if (!answer.ok) throw new Error(await answer.text());
  };
  const isReady = async (): Promise<boolean> => {
    await fetch(`http://127.0.0.1:${ports["s3.port"]}`);
    await overwrite("probe", "x");
    return (await fetch(`${filer}${bucket}/probe`, { method: "DELETE" })).ok;
  };
  await until(
    () => `SeaweedFS to start: ${server.stderr}`,
    () => isReady().catch(() => false),
  );
  const keysBelow = async (path: string): Promise<string[]> => {
    const answer = await fetch(`${filer}${path}/?limit=100000`, { headers: { accept: "application/json" } });
    const entries: { FullPath: string; Mode: number }[] = (answer.ok && Object(await answer.json()).Entries) || [];
    const below = entries.map(({ FullPath, Mode }) =>
      Mode >= 2 ** 31 ? keysBelow(FullPath) : [FullPath.slice(bucket.length + 1)],
    );
    return (await Promise.all(below)).flat();
  };

  const proxy = await FaultyProxy.start(test, () => ({ host: "127.0.0.1", port: ports["s3.port"] ?? 0 }));
  const env = {
    MILLRACE_STORAGE_URL: `s3://${BUCKET}/some/prefix`,
    AWS_ENDPOINT_URL: `http://localhost:${proxy.port}`,
    AWS_ACCESS_KEY_ID: "access",
    AWS_SECRET_ACCESS_KEY: "not-a-secret",
    AWS_REGION: "us-east-1",
  };
  return { env, proxy, keys: () => keysBelow(bucket), overwrite };
}
