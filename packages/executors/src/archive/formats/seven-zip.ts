import { buffer } from "node:stream/consumers";
import { threadFile } from "@millrace/files/threads";
import { streamThread } from "../../shared/thread.ts";
import { ByteReader } from "../bytes.ts";
import { type Bytes, defaultMode, drain, type Entry, linkTarget, noContent } from "../entry.ts";

export interface SevenZipJob {
  words: string[];
  archive?: string;
  /** Names to leave out. */
  except?: string[];
}

type Properties = Map<string, string>;

/** What a 7-Zip command prints. It has a thread of its own, since it is one blocking call. */
export async function* sevenZip(job: SevenZipJob, input?: Bytes): Bytes {
  const { exitCode, message } = yield* streamThread(threadFile("seven-zip", import.meta.url), job, { input });
  if (exitCode !== 0) throw new Error(message);
}

/**
 * Reads 7z and RAR. 7-Zip writes no file: it prints all contents in sequence, and the listing says where each ends. Its
 * entries are therefore checked like any others.
 */
export async function* readSevenZip(archive: string, password: string): AsyncGenerator<Entry> {
  // Without a password it would prompt for one. -sns- leaves out Windows' alternate streams.
  const common = [`-p${password || "none"}`, "-sns-"];
  const listing = await buffer(sevenZip({ words: ["l", "-slt", "-ba", "-slmu", ...common], archive }));
  const members = listing
    .toString()
    .split("\n\n")
    .map(propertiesOf)
    .filter((member) => member.has("Path"));
  const except = members.filter(linkOf).map((member) => member.get("Path") ?? "");
  const contents = new Contents(sevenZip({ words: ["x", "-so", ...common], archive, except }));
  try {
    for (const member of members) {
      const entry = describe(member);
      const link = linkOf(member);
      if (link || entry.kind === "folder") {
        yield { ...entry, size: 0, ...link };
        continue;
      }
      const content = contents.next(entry.size ?? 0);
      yield entry.kind === "symlink"
        ? { ...entry, size: 0, target: await linkTarget(content()) }
        : { ...entry, content };
    }
    await contents.checkEnd();
  } finally {
    await contents.close();
  }
}

/** Cuts the output into entries. Nothing is unpacked until one of them is read, so a listing stays quick. */
class Contents {
  private readonly reader: ByteReader;
  private position = 0;
  private end = 0;

  constructor(output: Bytes) {
    this.reader = new ByteReader(output);
  }

  next(size: number): () => Bytes {
    const start = this.end;
    this.end += size;
    return () => this.between(start, start + size);
  }

  async checkEnd(): Promise<void> {
    if (this.position === 0 || this.position < this.end) return;
    if (!(await this.reader.atEnd())) throw new Error("it holds more than its listing says");
  }

  close(): Promise<void> {
    return this.reader.close();
  }

  private async *between(start: number, end: number): Bytes {
    await drain(this.upTo(start));
    yield* this.upTo(end);
    // 7-Zip checks an entry after printing it, and prints nothing after a fault. Only what follows proves it good.
    await this.reader.atEnd();
  }

  private async *upTo(end: number): Bytes {
    while (this.position < end) {
      const chunk = await this.reader.some(end - this.position);
      this.position += chunk.length;
      yield chunk;
    }
  }
}

function propertiesOf(block: string): Properties {
  return new Map([...block.matchAll(/^([\w ]+?) = (.*)$/gm)].map(([, key = "", value = ""]) => [key, value]));
}

/** RAR 5 keeps a link's target in its header. The other formats keep it as the content. */
function linkOf(member: Properties): Pick<Entry, "kind" | "target"> | undefined {
  const [symbolic, hard] = [member.get("Symbolic Link"), member.get("Hard Link")];
  if (symbolic) return { kind: "symlink", target: symbolic };
  return hard ? { kind: "hardlink", target: hard } : undefined;
}

function describe(member: Properties): Entry {
  const attributes = member.get("Attributes") ?? "";
  const [, type, rights] = /([-dl])([-rwxsStT]{9})/.exec(attributes) ?? [];
  const isFolder = member.get("Folder") === "+" || /^[A-Z]*D/.test(attributes);
  const bits = rights?.replace(/[a-z]/g, "1").replace(/[^1]/g, "0");
  const modifiedMs = Date.parse(member.get("Modified")?.replace(" ", "T") ?? "");
  return {
    name: member.get("Path") ?? "",
    kind: isFolder ? "folder" : type === "l" ? "symlink" : "file",
    size: Number(member.get("Size") ?? 0),
    mode: bits ? Number.parseInt(bits, 2) : defaultMode[isFolder ? "folder" : "file"],
    modified: Number.isNaN(modifiedMs) ? new Date() : new Date(modifiedMs),
    target: "",
    content: noContent,
  };
}
