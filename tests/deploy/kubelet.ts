import { chmodSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { scratch, type TestScope } from "@millrace/testing/scratch";
import { find, type Manifest, podOf } from "./chart.ts";
import { docker, logsOf, startContainer, untilContainer, urlOf } from "./docker.ts";

/** Runs the chart's pods under Docker, as far as Docker has the means. */
export class Kubelet {
  readonly #test: TestScope;
  readonly #manifests: Manifest[];
  readonly #network: string;

  constructor(test: TestScope, manifests: Manifest[], network: string) {
    this.#test = test;
    this.#manifests = manifests;
    this.#network = network;
  }

  secret(name: string, key: string): string {
    return atob(find(this.#manifests, "Secret", name).data[key]);
  }

  /** With the links by which Kubernetes swaps all files at once. */
  #project({ name, items, defaultMode = 0o644 }: Manifest): string {
    const { data } = find(this.#manifests, "ConfigMap", name);
    const folder = scratch(this.#test);
    chmodSync(folder, 0o755);
    for (const { key, path } of items ?? Object.keys(data).map((key) => ({ key, path: key }))) {
      const file = join(folder, "..version", path);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, data[key], { mode: defaultMode });
    }
    symlinkSync("..version", join(folder, "..data"));
    for (const top of readdirSync(join(folder, "..data"))) symlinkSync(join("..data", top), join(folder, top));
    return folder;
  }

  #mount({ volumes, securityContext }: Manifest, { name, mountPath, readOnly }: Manifest): string {
    const configMap = volumes.find((volume: Manifest) => volume.name === name)?.configMap;
    if (configMap) return `--volume=${this.#project(configMap)}:${mountPath}:ro`;
    return `--tmpfs=${mountPath}:exec,uid=${securityContext.runAsUser}${readOnly ? ",ro" : ""}`;
  }

  #flags(spec: Manifest, container: Manifest): string[] {
    const context = { ...spec.securityContext, ...container.securityContext };
    const valueIn = ({ value, valueFrom }: Manifest) =>
      value ?? this.secret(valueFrom.secretKeyRef.name, valueFrom.secretKeyRef.key);
    const words: string[] = [...(container.command ?? []), ...(container.args ?? [])].map((word) =>
      word.replaceAll("$$", "$"),
    );
    return [
      ...[
        `--network=${this.#network}`,
        "--no-healthcheck",
        `--stop-timeout=${spec.terminationGracePeriodSeconds ?? 30}`,
      ],
      ...[`--user=${context.runAsUser}:${context.runAsGroup}`, `--read-only=${context.readOnlyRootFilesystem}`],
      `--security-opt=no-new-privileges=${!context.allowPrivilegeEscalation}`,
      ...context.capabilities.drop.map((name: string) => `--cap-drop=${name}`),
      ...(container.env ?? []).map((each: Manifest) => `--env=${each.name}=${valueIn(each)}`),
      ...(container.volumeMounts ?? []).map((mount: Manifest) => this.#mount(spec, mount)),
      ...(container.ports ?? []).map(({ containerPort }: Manifest) => `--publish=127.0.0.1::${containerPort}`),
      ...(container.command ? [`--entrypoint=${words.shift()}`] : []),
      ...[container.image, ...words],
    ];
  }

  /** Runs a container to its end. */
  async complete(spec: Manifest, container: Manifest) {
    const id = await startContainer(this.#test, this.#flags(spec, container));
    return { code: Number(await docker("wait", id)), log: await logsOf(id) };
  }

  /** Starts one pod of a workload, under the names of the Services that select it, and waits for its probes. */
  async start(kind: string, name: string) {
    const { metadata, spec } = podOf(find(this.#manifests, kind, name));
    for (const container of spec.initContainers ?? []) {
      const { code, log } = await this.complete(spec, container);
      if (code !== 0) throw new Error(`${container.name} exited with ${code}: ${log}`);
    }
    const aliases = this.#manifests
      .filter((each) => each.kind === "Service")
      .filter((each) => Object.entries(each.spec.selector).every(([key, value]) => metadata.labels[key] === value))
      .map((service) => `--network-alias=${service.metadata.name}`);
    const [container] = spec.containers;
    const id = await startContainer(this.#test, [...aliases, ...this.#flags(spec, container)]);
    const url = await urlOf(id, container.ports[0].containerPort);

    const passes = async (probe: "startupProbe" | "livenessProbe" | "readinessProbe") => {
      const { exec, httpGet, timeoutSeconds = 1 } = container[probe];
      if (exec) return Boolean(await docker("exec", id, ...exec.command));
      const { containerPort } = container.ports.find((port: Manifest) => port.name === httpGet.port);
      const address = `${await urlOf(id, containerPort)}${httpGet.path}`;
      return fetch(address, { signal: AbortSignal.timeout(timeoutSeconds * 1000) }).then(
        ({ ok }) => ok,
        () => false,
      );
    };
    for (const probe of ["startupProbe", "livenessProbe", "readinessProbe"] as const)
      if (container[probe]) await untilContainer(id, probe, () => passes(probe));
    return { id, url, passes, container };
  }
}
