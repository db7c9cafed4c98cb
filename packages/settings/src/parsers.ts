import { homedir } from "node:os";
import { resolve } from "node:path";
import type { Labels } from "@millrace/model";

/** Reads a setting's text. `expects` completes "must be …", and `base` is what a relative path starts from. */
export interface Parser<T> {
  /** For `--help`; a switch has none. */
  placeholder?: string;
  expects: string;
  parse(text: string, base: string): T | undefined;
}

export const text: Parser<string> = { placeholder: "text", expects: "text", parse: (value) => value };

export const path: Parser<string> = {
  placeholder: "path",
  expects: "a path",
  parse: (value, base) => resolve(base, value.replace(/^~(?=\/|$)/, homedir())),
};

export function integer(least: number, most: number = Number.MAX_SAFE_INTEGER): Parser<number> {
  return {
    placeholder: "n",
    expects:
      most === Number.MAX_SAFE_INTEGER
        ? `a whole number, at least ${least}`
        : `a whole number from ${least} to ${most}`,
    parse: (value) =>
      /^\d+$/.test(value) && Number(value) >= least && Number(value) <= most ? Number(value) : undefined,
  };
}

export const port: Parser<number> = { ...integer(0, 65_535), placeholder: "port" };

export function milliseconds(least: number): Parser<number> {
  return { ...integer(least, 2 ** 31 - 1), placeholder: "ms" };
}

export const toggle: Parser<boolean> = {
  expects: "true or false",
  parse: (value) => (/^(true|yes|on|1)$/i.test(value) ? true : /^(false|no|off|0)$/i.test(value) ? false : undefined),
};

export function oneOf<const Word extends string>(...words: Word[]): Parser<Word> {
  return {
    placeholder: words.join("|"),
    expects: `one of ${words.join(", ")}`,
    parse: (value) => words.find((word) => word === value.toLowerCase()),
  };
}

export const httpUrl: Parser<string> = {
  placeholder: "url",
  expects: "an address such as http://127.0.0.1:3000",
  parse: (value) =>
    /^https?:\/\//.test(value) && URL.canParse(value) ? value.replace(/(\/api\/v1)?\/*$/, "") : undefined,
};

export const databaseUrl: Parser<string> = {
  placeholder: "url",
  expects: "an address such as postgres://user:password@host:5432/millrace",
  parse: (value) => (/^postgres(ql)?:\/\//.test(value) ? value : undefined),
};

export const storageUrl: Parser<string> = {
  placeholder: "url",
  expects: "empty, a folder such as file:///srv/millrace, or a bucket such as s3://bucket/prefix",
  parse: (value) => (/^(file:\/\/(localhost)?\/[^?#]|s3:\/\/[\w.-]+(\/|$))[^?#]*$/.test(value) ? value : undefined),
};

export const labels: Parser<Labels> = {
  placeholder: "k=v,…",
  expects: "pairs such as gpu=true,region=eu",
  parse(value): Labels | undefined {
    const pairs = value
      .split(",")
      .filter((pair) => pair.trim() !== "")
      .map((pair) => /^([^=]+)=(.*)$/.exec(pair));
    if (pairs.includes(null)) return undefined;
    return Object.fromEntries(pairs.map((pair) => [pair?.[1]?.trim(), pair?.[2]?.trim()]));
  },
};

export const queueLimits: Parser<Map<string, number>> = {
  placeholder: "name=n,…",
  expects: "pairs such as batch=3,reports=1",
  parse(value, base): Map<string, number> | undefined {
    const pairs = labels.parse(value, base);
    if (!pairs || Object.values(pairs).some((limit) => !/^(-1|\d+)$/.test(limit))) return undefined;
    const limitOf = (limit: string): number => (limit === "-1" ? Number.POSITIVE_INFINITY : Math.max(1, Number(limit)));
    return new Map(Object.entries(pairs).map(([name, limit]) => [name, limitOf(limit)]));
  },
};

export const timeZone: Parser<string> = {
  placeholder: "zone",
  expects: "a time zone such as Europe/Berlin",
  parse(value): string | undefined {
    try {
      return new Intl.DateTimeFormat("en", { timeZone: value }).resolvedOptions().timeZone && value;
    } catch {
      return undefined;
    }
  },
};
