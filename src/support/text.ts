/** Controls, C1 included; formatting, such as a change of direction; line separators; and halves of surrogate pairs. */
const UNSAFE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\p{Cs}]/gu;

/** Makes text read from a binary safe for a terminal or a log. */
export function printable(text: string): string {
  return text.replace(UNSAFE, (character) => {
    const code = character.codePointAt(0)!;
    return code < 0x100 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u{${code.toString(16)}}`;
  });
}

/** Indented JSON that is as safe to show, and parses to the same value. JSON itself escapes only C0 controls. */
export function printableJson(value: unknown): string {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const json = JSON.stringify(value, null, 2);
  return `${json.replace(/[^\n -~]+/g, (run) => run.replace(UNSAFE, (unsafe) => unsafe.replace(/./gs, escape)))}\n`;
}
