import { Search } from "lucide-react";
import { type ComponentProps, type ReactNode, useEffect, useRef, useState } from "react";

interface SearchBoxProps extends Pick<ComponentProps<"input">, "onKeyDown" | "className"> {
  label: string;
  value: string;
  onChange(value: string): void;
  /** Whether the key `/` leads here. */
  isMain?: boolean;
  small?: boolean;
}

export function SearchBox({
  label,
  value,
  onChange,
  isMain,
  small,
  className = "",
  ...rest
}: SearchBoxProps): ReactNode {
  const input = useRef<HTMLInputElement>(null);
  // A value that is kept in the address comes back late, which would lose keys and move the caret.
  const [typed, setTyped] = useState<string>();
  useEffect(() => {
    const focus = (event: KeyboardEvent): void => {
      if (event.key !== "/" || document.activeElement?.matches("input, textarea, select, [contenteditable]")) return;
      event.preventDefault();
      input.current?.select();
    };
    if (isMain) document.addEventListener("keydown", focus);
    return () => document.removeEventListener("keydown", focus);
  }, [isMain]);

  return (
    <div className={`relative flex min-w-0 items-center ${className}`}>
      <Search className="pointer-events-none absolute left-2 size-3.5 text-soft" />
      <input
        ref={input}
        type="search"
        aria-label={label}
        aria-keyshortcuts={isMain ? "/" : undefined}
        placeholder={label}
        value={typed ?? value}
        onChange={({ target }) => {
          setTyped(target.value);
          onChange(target.value);
        }}
        onBlur={() => setTyped(undefined)}
        className={`input w-full pl-7 ${small ? "h-7 text-xs" : ""}`}
        {...rest}
      />
    </div>
  );
}

export type Choice = [value: string, label: string];

interface ChoicesProps {
  label: string;
  choices: Choice[];
  value: string | undefined;
  onChange(value: string): void;
}

export function Select({ label, choices, value = "", onChange }: ChoicesProps): ReactNode {
  return (
    <select aria-label={label} className="input" value={value} onChange={({ target }) => onChange(target.value)}>
      {choices.map(([choice, text]) => (
        <option key={choice} value={choice}>
          {text}
        </option>
      ))}
    </select>
  );
}

/** A segmented control that shows all its choices at once. */
export function Segments(props: ChoicesProps & { counts?: Record<string, number> }): ReactNode {
  const { label, choices, value = "", onChange, counts } = props;
  return (
    <fieldset aria-label={label} className="flex h-8 min-w-0 overflow-x-auto rounded-md border bg-sunken p-0.5">
      {choices.map(([choice, text]) => (
        <button
          key={choice}
          type="button"
          aria-pressed={choice === value}
          onClick={() => onChange(choice)}
          className="whitespace-nowrap rounded px-2 sm:px-2.5 font-medium text-soft hover:text-ink aria-pressed:bg-card aria-pressed:text-ink aria-pressed:ring-1 aria-pressed:ring-edge"
        >
          {text}
          {counts && <span className="ml-1.5 font-normal text-soft text-xs tabular-nums">{counts[choice]}</span>}
        </button>
      ))}
    </fieldset>
  );
}
