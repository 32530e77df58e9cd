// Lists and logs pass through editors and shells on any system.
import { stripVTControlCharacters } from 'node:util';
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import { MEBIBYTE, pastLimit } from './allowance.js';

// eslint-disable-next-line no-control-regex
const ESCAPE_SEQUENCE = /[\x1b\x9b][^\x1b\x9b]{0,255}(?:\x1b\\)?/g;
/** V8 has no longer string. */
const LONGEST_TEXT = 511 * MEBIBYTE;

export function checkTextSize(size: number): void {
  if (size > LONGEST_TEXT) throw pastLimit('bytes of text', LONGEST_TEXT);
}

/** UTF-8, unless a byte-order mark says otherwise. Bytes that do not fit become U+FFFD. */
export function decodeText(contents: Uint8Array | string): string {
  checkTextSize(contents.length);
  return typeof contents === 'string' ? contents : legacyHookDecode(contents);
}

/** Without the colour codes that a captured terminal leaves. */
export function* linesOf(contents: Uint8Array | string): Iterable<string> {
  for (const [, line] of decodeText(contents).matchAll(/([^\r\n]*)(?:\r\n?|\n|$)/g)) {
    // Node's pattern backtracks, so it is shown only as much as an escape sequence can be long.
    yield line.replace(ESCAPE_SEQUENCE, stripVTControlCharacters);
  }
}
