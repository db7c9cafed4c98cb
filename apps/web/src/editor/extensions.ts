import { acceptCompletion, autocompletion } from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap, indentWithTab } from "@codemirror/commands";
import { yaml } from "@codemirror/lang-yaml";
import { bracketMatching, StreamLanguage } from "@codemirror/language";
import { shell } from "@codemirror/legacy-modes/mode/shell";
import { highlightSelectionMatches, searchKeymap } from "@codemirror/search";
import { EditorState, type Extension } from "@codemirror/state";
import {
  EditorView,
  highlightActiveLine,
  highlightActiveLineGutter,
  highlightSpecialChars,
  keymap,
  lineNumbers,
} from "@codemirror/view";
import { completeFlow } from "./completion.ts";
import { look } from "./theme.ts";

function languageOf(name: string): Extension {
  if (/\.ya?ml$/i.test(name)) return yaml();
  return /\.(ba)?sh$/.test(name) ? StreamLanguage.define(shell) : [];
}

export function extensionsFor(
  name: string,
  { isReadOnly, completes }: { isReadOnly: boolean; completes: boolean },
): Extension {
  return [
    look,
    languageOf(name),
    lineNumbers(),
    highlightSpecialChars(),
    highlightSelectionMatches(),
    bracketMatching(),
    history(),
    keymap.of([...defaultKeymap, ...historyKeymap, ...searchKeymap]),
    EditorView.contentAttributes.of({ "aria-label": `Text of ${name}`, tabindex: "0" }),
    EditorState.readOnly.of(isReadOnly),
    // Escape and then Tab leaves the editor.
    isReadOnly
      ? []
      : [
          highlightActiveLine(),
          highlightActiveLineGutter(),
          keymap.of([{ key: "Tab", run: acceptCompletion }, indentWithTab]),
        ],
    completes && !isReadOnly ? autocompletion({ override: [completeFlow], icons: false }) : [],
  ];
}
