import type { Parser } from "./parsers.ts";

/** Which commands list a setting in their help. Every command accepts them all. */
export type Audience = "all" | "api" | "worker" | "server" | "limits";

export interface Declaration<T = unknown> {
  /** In camel case. It gives the variable (`MILLRACE_FLOWS_ROOT`) and the flag (`--flows-root`). */
  name: string;
  about: string;
  parser: Parser<T>;
  audience: Audience;
  /** MaxQ's and Dagu's variables for it, the strongest first. */
  variables?: string[];
  flags?: string[];
  /** Its keys in `config.yaml`, besides its name. */
  keys?: string[];
  /** Keys that count only while another key is true. */
  switchedKeys?: Record<string, string>;
  /** A secret setting may be read from a file, and no step inherits it. */
  secret?: boolean;
  /** How the default is shown, if it is worked out. */
  shownDefault?: string;
}

/** Gives a setting's value, or `fallback`. */
export type Read = <T, Fallback extends T | undefined>(declaration: Declaration<T>, fallback: Fallback) => T | Fallback;

export function variableOf({ name }: Declaration): string {
  return `MILLRACE_${name.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
}

export function flagOf({ name }: Declaration): string {
  return `--${name.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
}
