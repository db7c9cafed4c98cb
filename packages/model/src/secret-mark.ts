/** What people see in place of a secret. */
export const MASK = "*******";

// Two private-use characters around a label that only workers can make or read.
const marks = /\u{F0000}([\w.:-]+)\u{F0001}/gu;

/** What is stored in place of a secret. The label may hold letters, digits and `_.:-`. */
export function secretMark(label: string): string {
  return `\u{F0000}${label}\u{F0001}`;
}

export function replaceSecretMarks(text: string, replace: (label: string) => string): string {
  return text.replace(marks, (_, label: string) => replace(label));
}

export function maskSecretMarks(text: string): string {
  return replaceSecretMarks(text, () => MASK);
}
