// Lists and logs pass through editors and shells on any system, so their encoding and line ends are detected here.
import { stripVTControlCharacters } from 'node:util';
import { MEBIBYTE, pastLimit } from './allowance.js';

// eslint-disable-next-line no-control-regex
const ESCAPE_SEQUENCE = /[\x1b\x9b][^\x1b\x9b]{0,255}(?:\x1b\\)?/g;
/** V8 has no longer string. */
const LONGEST_TEXT = 511 * MEBIBYTE;

export function checkTextSize(size: number): void {
  if (size > LONGEST_TEXT) throw pastLimit('bytes of text', LONGEST_TEXT);
}

/** Bytes that do not fit the encoding become U+FFFD. */
export function decodeText(contents: Uint8Array | string): string {
  checkTextSize(contents.length);
  const text = typeof contents === 'string' ? contents : new TextDecoder(encodingOf(contents)).decode(contents);
  // Files that were joined with `cat` have byte-order marks in the middle, and DOS ended a file with Ctrl-Z.
  return text.replaceAll('\ufeff', '').replaceAll('\x1a', '');
}

/** Without the colour codes that a captured terminal leaves. */
export function* linesOf(contents: Uint8Array | string): Iterable<string> {
  const text = decodeText(contents);
  let start = 0;
  // A line end that was converted twice has several returns before its line feed.
  for (const { 0: ending, index } of text.matchAll(/\r+\n?|\n/g)) {
    yield withoutColour(text.slice(start, index));
    if (ending.endsWith('\r')) for (let extra = 1; extra < ending.length; extra++) yield '';
    start = index + ending.length;
  }
  yield withoutColour(text.slice(start));
}

/** Node's pattern backtracks, so it is shown only as much as an escape sequence can be long. */
function withoutColour(line: string): string {
  return line.replace(ESCAPE_SEQUENCE, stripVTControlCharacters);
}

/** UTF-16 shows by its byte-order mark or, lacking one, by the zero half of a first ASCII character. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}
