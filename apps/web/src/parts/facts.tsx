import { Fragment, type ReactNode } from "react";

export type Fact = [name: string, value: ReactNode];

/** Names and values. One without a value is left out. */
export function Facts({ facts, mono }: { facts: Fact[]; mono?: boolean }): ReactNode {
  return (
    <dl
      className={`grid grid-cols-[fit-content(40%)_1fr] gap-x-5 gap-y-1.5 ${mono ? "font-mono text-xs leading-5" : ""}`}
    >
      {facts
        .filter(([, value]) => value !== null && value !== undefined && value !== false)
        .map(([name, value]) => (
          <Fragment key={name}>
            <dt className="wrap-anywhere min-w-20 text-soft">{name}</dt>
            <dd className="wrap-anywhere min-w-0 whitespace-pre-wrap">{value}</dd>
          </Fragment>
        ))}
    </dl>
  );
}

export function Section({ title, children }: { title: string; children: ReactNode }): ReactNode {
  return (
    <section className="min-w-0">
      <h3 className="mb-2 font-semibold">{title}</h3>
      {children}
    </section>
  );
}

export function Code({ children }: { children: string }): ReactNode {
  return (
    <pre className="wrap-anywhere whitespace-pre-wrap rounded-md bg-sunken px-2.5 py-1.5 text-xs leading-5">
      {children}
    </pre>
  );
}

/** A section for a JSON value, unless that is empty. */
export function JsonSection({ title, value }: { title: string; value: unknown }): ReactNode {
  const text = JSON.stringify(value ?? null, null, 2);
  if (text === "null" || text === "{}") return null;
  return (
    <Section title={title}>
      <Code>{text}</Code>
    </Section>
  );
}

/** A section of named values, unless there are none. */
export function ValuesSection({ title, values }: { title: string; values: Record<string, string> }): ReactNode {
  if (Object.keys(values).length === 0) return null;
  return (
    <Section title={title}>
      <Facts mono facts={Object.entries(values)} />
    </Section>
  );
}
