// Lists and logs pass through editors and shells on any system, so their encoding and line ends are detected here.
import { stripVTControlCharacters } from 'node:util';

/** Bytes that do not fit the encoding become U+FFFD. */
export function decodeText(contents: Uint8Array | string): string {
  const text = typeof contents === 'string' ? contents : new TextDecoder(encodingOf(contents)).decode(contents);
  // Files that were joined with `cat` have byte-order marks in the middle, and DOS ended a file with Ctrl-Z.
  return text.replaceAll('\ufeff', '').replaceAll('\x1a', '');
}

/** Without the colour codes that a captured terminal leaves. */
export function linesOf(contents: Uint8Array | string): string[] {
  return stripVTControlCharacters(decodeText(contents)).split(/\r*\n|\r/);
}

/** UTF-16 shows by its byte-order mark or, lacking one, by the zero half of a first ASCII character. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}
