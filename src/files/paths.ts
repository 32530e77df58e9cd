// A file's name is bytes, and need not be UTF-8. In one that is not, each high byte is kept as half a surrogate pair.
import { isUtf8 } from 'node:buffer';
import { realpathSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';

const KEPT_BYTE = 0xdc00;
const KEPT_BYTES = /([\udc80-\udcff])/u;

export function decodeName(name: Buffer): string {
  if (isUtf8(name)) return name.toString();
  return String.fromCharCode(...Array.from(name, (byte) => (byte < 0x80 ? byte : KEPT_BYTE + byte)));
}

/** The path as `node:fs` must be given it. */
export function native(path: string): string | Buffer {
  const parts = path.split(KEPT_BYTES);
  if (parts.length === 1) return path;
  return Buffer.concat(
    parts.map((part, index) => (index % 2 === 0 ? Buffer.from(part) : Buffer.of(part.charCodeAt(0) - KEPT_BYTE))),
  );
}

/** One spelling for each file, whether or not it exists yet. */
export function canonical(path: string): string {
  try {
    return decodeName(realpathSync.native(native(path), 'buffer'));
  } catch {
    return dirname(path) === path ? resolve(path) : join(canonical(dirname(path)), basename(path));
  }
}
