import { type Diagnostic, setDiagnostics } from "@codemirror/lint";
import { Annotation, type Text } from "@codemirror/state";
import { EditorView, keymap } from "@codemirror/view";
import { type ReactNode, type Ref, useEffect, useEffectEvent, useImperativeHandle, useRef, useState } from "react";
import type { Problem } from "../api/types.ts";
import { extensionsFor } from "./extensions.ts";

export interface CodeHandle {
  show(problem: Problem): void;
}

interface CodeInputProps {
  ref: Ref<CodeHandle>;
  name: string;
  text: string;
  isReadOnly: boolean;
  /** Whether it is a flow file, whose keys the schema knows. */
  completes: boolean;
  /** Problems in the file at `path` are underlined. */
  problems: Problem[];
  path: string;
  onChange(text: string): void;
  onSave(): void;
}

/** Marks a change that was not typed. */
const loaded = Annotation.define<boolean>();

function diagnosticOf(doc: Text, { line, column, severity, message }: Problem): Diagnostic {
  const { from: start, to: end } = doc.line(Math.min(Math.max(line, 1), doc.lines));
  const from = Math.min(start + column - 1, end);
  const word = /^[^\s:,]*/.exec(doc.sliceString(from, end))?.[0] ?? "";
  return { from, to: from + word.length, severity, message };
}

export function CodeInput({
  ref,
  name,
  text,
  isReadOnly,
  completes,
  problems,
  path,
  onChange,
  onSave,
}: CodeInputProps): ReactNode {
  const parent = useRef<HTMLDivElement>(null);
  const [view, setView] = useState<EditorView>();
  const currentText = useEffectEvent(() => text);
  const change = useEffectEvent(onChange);
  const save = useEffectEvent(() => {
    onSave();
    return true;
  });

  useEffect(() => {
    const made = new EditorView({
      parent: parent.current ?? undefined,
      doc: currentText(),
      extensions: [
        keymap.of([{ key: "Mod-s", run: () => save() }]),
        extensionsFor(name, { isReadOnly, completes }),
        EditorView.updateListener.of(({ docChanged, transactions, state }) => {
          if (docChanged && !transactions.some((each) => each.annotation(loaded))) change(state.doc.toString());
        }),
      ],
    });
    setView(made);
    return () => made.destroy();
  }, [name, isReadOnly, completes]);

  useEffect(() => {
    if (view && view.state.doc.toString() !== text)
      view.dispatch({ changes: { from: 0, to: view.state.doc.length, insert: text }, annotations: loaded.of(true) });
  }, [view, text]);

  useEffect(() => {
    const own = problems.filter(({ file }) => file === path);
    view?.dispatch(
      setDiagnostics(
        view.state,
        own.map((problem) => diagnosticOf(view.state.doc, problem)),
      ),
    );
  }, [view, problems, path]);

  useImperativeHandle(ref, () => ({
    show(problem): void {
      view?.dispatch({ selection: { anchor: diagnosticOf(view.state.doc, problem).from }, scrollIntoView: true });
      view?.focus();
    },
  }));

  return <div ref={parent} className="min-h-0 grow basis-0 overflow-hidden" />;
}
