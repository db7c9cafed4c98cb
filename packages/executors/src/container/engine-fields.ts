import { UserError } from "@millrace/model";
import { z } from "zod";
import { durationMs, flag, listOf, mapOf, parsed, section, text, whole } from "../shared/settings.ts";
import { environment } from "./fields.ts";

// The Engine API's own structures. It takes no text for a number, so each field needs its type here.

const texts = listOf(text);
const textMap = mapOf(text);
const integer = whole();
const names = mapOf(z.unknown().transform(() => ({})));

const bytes = parsed((written) => {
  const [, count, unit = ""] = /^(-1|\d+(?:\.\d+)?) ?([kmgt]?)i?b?$/i.exec(written) ?? [];
  if (count === undefined) throw new UserError("must be a number of bytes, or a size such as 512m");
  return Math.round(Number(count) * 1024 ** ["", "k", "m", "g", "t"].indexOf(unit.toLowerCase()));
});

const nanoseconds = z.union([integer, durationMs.transform((ms) => ms * 1e6)]);

/** Optional fields of one type, named in one text. */
function fields(type: z.ZodType, list: string): Record<string, z.ZodType> {
  return Object.fromEntries(list.split(/\s+/).map((name) => [name, type.optional()]));
}

export const containerConfig = section({
  ...fields(text, "Hostname Domainname Image MacAddress StopSignal"),
  ...fields(flag, "AttachStdin AttachStdout AttachStderr OpenStdin StdinOnce ArgsEscaped NetworkDisabled"),
  ...fields(texts, "OnBuild Shell"),
  ...fields(names, "ExposedPorts Volumes"),
  ...fields(integer, "StopTimeout"),
  Healthcheck: section({
    ...fields(nanoseconds, "Interval Timeout StartPeriod StartInterval"),
    ...fields(integer, "Retries"),
    ...fields(texts, "Test"),
  }).optional(),
  User: text.optional(),
  WorkingDir: text.optional(),
  Cmd: texts.optional(),
  Entrypoint: texts.optional(),
  Env: environment.optional(),
  Labels: textMap.optional(),
  Tty: flag.optional(),
});

const resources = {
  ...fields(bytes, "Memory MemoryReservation MemorySwap KernelMemory KernelMemoryTCP"),
  ...fields(integer, "CpuShares NanoCpus CpuPeriod CpuQuota CpuRealtimePeriod CpuRealtimeRuntime CpuCount CpuPercent"),
  ...fields(integer, "BlkioWeight MemorySwappiness PidsLimit IOMaximumIOps IOMaximumBandwidth"),
  ...fields(text, "CgroupParent CpusetCpus CpusetMems"),
  ...fields(flag, "OomKillDisable"),
  ...fields(texts, "DeviceCgroupRules"),
  ...fields(
    listOf(section({ Path: text, Rate: bytes })),
    "BlkioDeviceReadBps BlkioDeviceWriteBps BlkioDeviceReadIOps BlkioDeviceWriteIOps",
  ),
  BlkioWeightDevice: listOf(section({ Path: text, Weight: integer })).optional(),
  Devices: listOf(section(fields(text, "PathOnHost PathInContainer CgroupPermissions"))).optional(),
  DeviceRequests: listOf(
    section({
      Driver: text.optional(),
      Count: integer.optional(),
      DeviceIDs: texts.optional(),
      Capabilities: listOf(texts).optional(),
      Options: textMap.optional(),
    }),
  ).optional(),
  Ulimits: listOf(section({ Name: text, ...fields(integer, "Soft Hard") })).optional(),
};

const mount = section({
  ...fields(text, "Type Source Target Consistency"),
  ...fields(flag, "ReadOnly"),
  BindOptions: section({
    Propagation: text.optional(),
    ...fields(flag, "NonRecursive CreateMountpoint ReadOnlyNonRecursive ReadOnlyForceRecursive"),
  }).optional(),
  VolumeOptions: section({
    NoCopy: flag.optional(),
    Labels: textMap.optional(),
    Subpath: text.optional(),
    DriverConfig: section({ Name: text, Options: textMap.optional() }).optional(),
  }).optional(),
  TmpfsOptions: section({ SizeBytes: bytes.optional(), Mode: integer.optional() }).optional(),
});

export const hostConfig = section({
  ...resources,
  ...fields(text, "ContainerIDFile NetworkMode VolumeDriver CgroupnsMode IpcMode Cgroup PidMode UTSMode UsernsMode"),
  ...fields(text, "Runtime Isolation"),
  ...fields(flag, "Privileged PublishAllPorts ReadonlyRootfs Init"),
  ...fields(texts, "VolumesFrom CapAdd CapDrop Dns DnsOptions DnsSearch ExtraHosts GroupAdd Links SecurityOpt"),
  ...fields(texts, "MaskedPaths ReadonlyPaths"),
  ...fields(textMap, "Annotations StorageOpt Tmpfs Sysctls"),
  ...fields(integer, "OomScoreAdj"),
  ...fields(bytes, "ShmSize"),
  LogConfig: section({ Type: text.optional(), Config: textMap.optional() }).optional(),
  PortBindings: mapOf(listOf(section(fields(text, "HostIp HostPort")))).optional(),
  RestartPolicy: section({ Name: text, MaximumRetryCount: integer.optional() }).optional(),
  Mounts: listOf(mount).optional(),
  Binds: texts.optional(),
  AutoRemove: flag.optional(),
  Resources: section(resources).optional(),
});

export const networkingConfig = section({
  EndpointsConfig: mapOf(
    section({
      ...fields(texts, "Links Aliases"),
      ...fields(text, "MacAddress NetworkID"),
      ...fields(textMap, "DriverOpts"),
      IPAMConfig: section({ ...fields(text, "IPv4Address IPv6Address"), ...fields(texts, "LinkLocalIPs") }).optional(),
    }).nullable(),
  ).optional(),
});
