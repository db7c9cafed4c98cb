import { type ComponentProps, type ReactNode, useId } from "react";

interface Wiring {
  id: string;
  "aria-describedby": string;
}

interface LabelledProps {
  label: string;
  /** Beside the label. */
  note?: string;
  hint?: string;
}

export function Labelled(props: LabelledProps & { children(wiring: Wiring): ReactNode }): ReactNode {
  const id = useId();
  return (
    <div className="flex min-w-0 flex-col gap-1">
      <div className="flex items-baseline justify-between gap-3">
        <label htmlFor={id} className="wrap-anywhere font-medium">
          {props.label}
        </label>
        <span className="text-soft text-xs">{props.note}</span>
      </div>
      {props.children({ id, "aria-describedby": `${id}-hint` })}
      <p id={`${id}-hint`} className="text-soft text-xs empty:hidden">
        {props.hint}
      </p>
    </div>
  );
}

type TextInputProps = LabelledProps & Omit<ComponentProps<"input">, "onChange"> & { onChange(value: string): void };

export function TextInput({ label, note, hint, onChange, ...rest }: TextInputProps): ReactNode {
  return (
    <Labelled label={label} note={note} hint={hint}>
      {(wiring) => (
        <input
          className="input"
          autoComplete="off"
          spellCheck={false}
          onChange={({ target }) => onChange(target.value)}
          {...wiring}
          {...rest}
        />
      )}
    </Labelled>
  );
}

export function Checkbox(props: { label: string; checked: boolean; onChange(checked: boolean): void }): ReactNode {
  return (
    <label className="flex items-start gap-2">
      <input
        type="checkbox"
        className="mt-1"
        checked={props.checked}
        onChange={({ target }) => props.onChange(target.checked)}
      />
      {props.label}
    </label>
  );
}
