import { HighlightStyle, syntaxHighlighting } from "@codemirror/language";
import type { Extension } from "@codemirror/state";
import { EditorView } from "@codemirror/view";
import { tags } from "@lezer/highlight";

const tone = (name: string): string => `var(--color-${name})`;
const tint = (name: string, percent: number): string => `color-mix(in srgb, ${tone(name)} ${percent}%, transparent)`;
const line = `1px solid ${tone("line")}`;

const frame = EditorView.theme({
  "&": { height: "100%", fontSize: "13px" },
  "&.cm-focused": { outline: "none" },
  ".cm-scroller": { fontFamily: "var(--font-mono)", fontVariantLigatures: "none", lineHeight: "21px" },
  ".cm-content": { caretColor: tone("ink"), padding: "8px 0", outline: "none" },
  ".cm-gutters": { background: tone("card"), color: tone("soft"), border: "none", fontSize: "12px" },
  ".cm-lineNumbers .cm-gutterElement": { padding: "0 10px 0 14px" },
  ".cm-activeLine, .cm-activeLineGutter": { background: "none" },
  "&.cm-focused .cm-activeLine, &.cm-focused .cm-activeLineGutter": { background: tint("accent", 6) },
  ".cm-selectionMatch, .cm-searchMatch": { background: tint("found", 60) },
  ".cm-tooltip": {
    background: tone("card"),
    border: line,
    borderRadius: "6px",
    boxShadow: "0 6px 20px #0003",
    maxWidth: "min(34rem, 90vw)",
  },
  ".cm-tooltip.cm-tooltip-autocomplete > ul": { fontFamily: "var(--font-mono)", padding: "4px" },
  ".cm-tooltip.cm-tooltip-autocomplete > ul > li": { padding: "3px 8px", borderRadius: "4px" },
  ".cm-tooltip-autocomplete ul li[aria-selected]": { background: tint("accent", 14), color: tone("ink") },
  ".cm-completionDetail": {
    color: tone("soft"),
    fontFamily: "var(--font-sans)",
    fontStyle: "normal",
    fontSize: "12px",
    marginLeft: "12px",
  },
  ".cm-completionMatchedText": { textDecoration: "none", fontWeight: "700" },
  ".cm-panels": { background: tone("sunken"), color: tone("ink"), borderTop: line },
  ".cm-textfield, .cm-button": { background: tone("card"), border: line, borderRadius: "4px", fontSize: "12px" },
});

const syntax = HighlightStyle.define([
  { tag: [tags.propertyName, tags.attributeName], color: tone("accent") },
  { tag: [tags.string, tags.special(tags.string)], color: tone("good") },
  { tag: [tags.keyword, tags.labelName, tags.typeName], color: tone("ask") },
  { tag: [tags.definition(tags.variableName), tags.standard(tags.variableName), tags.number], color: tone("teal") },
  { tag: [tags.comment, tags.meta, tags.punctuation], color: tone("soft") },
]);

/** The editor in the UI's own colours, so that it follows the theme. */
export const look: Extension = [frame, syntaxHighlighting(syntax)];
