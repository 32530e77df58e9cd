// Edits a tar member's header as bytes. Tar libraries take PAX records for UTF-8 text, so a header that they wrote anew
// would have its file capabilities and ACLs garbled. Strings here hold one byte in each character.
import { malformed } from '../support/errors.js';
import { alignUp } from '../support/numbers.js';

export const BLOCK = 512;

type Field = readonly [offset: number, length: number];

const FIELD = {
  name: [0, 100],
  size: [124, 12],
  checksum: [148, 8],
  type: [156, 1],
  target: [157, 100],
  format: [257, 8],
  prefix: [345, 155],
} as const satisfies Record<string, Field>;

const TYPE = { hardLink: '1', pax: 'x' } as const;
const POSIX_FORMAT = 'ustar\x0000';
/** On a folder, overlayfs's own attributes could hide what lower layers put there. */
const NOT_CARRIED_OVER = /^(path|linkpath|size)$|\.xattr\.(trusted|user)\.overlay\./;

/** `header` is all that precedes a member's contents: any extensions, and then its own block. */
export function paxRecordsOf(header: Buffer): Map<string, string> {
  const records = new Map<string, string>();
  for (let offset = 0; offset < header.length - BLOCK;) {
    const block = header.subarray(offset, (offset += BLOCK));
    const size = parseInt(read(block, FIELD.size), 8);
    if (!(size >= 0)) throw malformed('tar archive', 'it goes on after its end');
    let text = read(block, FIELD.type) === TYPE.pax ? header.toString('latin1', offset, offset + size) : '';
    for (let start; (start = /^(\d+) ([^=]*)=/.exec(text)); text = text.slice(Number(start[1]))) {
      if (Number(start[1]) <= start[0].length) throw malformed('tar archive', 'a PAX record has a wrong length');
      records.set(start[2], text.slice(start[0].length, Number(start[1]) - 1));
    }
    offset += alignUp(size, BLOCK);
  }
  return records;
}

/** Keeps the header's format, as dpkg does not read PAX. */
export function resized(header: Buffer, name: string, size: number): Buffer {
  if (paxRecordsOf(header).has('size')) return renamed(header, name, size);
  return Buffer.concat([header.subarray(0, -BLOCK), edited(header.subarray(-BLOCK), { size: octal(size) })]);
}

/** A header with the same owner, mode, times and attributes. With `target`, it is that of a hard link. */
export function renamed(header: Buffer, name: string, size: number, target?: string): Buffer {
  const records = [...paxRecordsOf(header)].filter(([key]) => !NOT_CARRIED_OVER.test(key));
  if (name.length > FIELD.name[1]) records.push(['path', name]);
  if (target !== undefined && target.length > FIELD.target[1]) records.push(['linkpath', target]);
  const link = target === undefined ? {} : { type: TYPE.hardLink, target };
  const block = edited(header.subarray(-BLOCK), { name, prefix: '', format: POSIX_FORMAT, size: octal(size), ...link });
  if (records.length === 0) return block;
  const text = Buffer.from(records.map(([key, value]) => paxRecord(key, value)).join(''), 'latin1');
  const extension = edited(block, { name: 'PaxHeader', type: TYPE.pax, target: '', size: octal(text.length) });
  return Buffer.concat([extension, text, paddingAfter(text.length), block]);
}

export function paddingAfter(size: number): Buffer {
  return Buffer.alloc(alignUp(size, BLOCK) - size);
}

/** The length in front counts its own digits. */
function paxRecord(key: string, value: string): string {
  const rest = ` ${key}=${value}\n`;
  return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
}

function edited(original: Buffer, values: Partial<Record<keyof typeof FIELD, string>>): Buffer {
  const block = Buffer.from(original);
  const write = ([offset, length]: Field, value: string): number =>
    block.fill(0, offset, offset + length).write(value, offset, length, 'latin1');
  for (const [field, value] of Object.entries(values)) write(FIELD[field as keyof typeof FIELD], value);
  write(FIELD.checksum, ' '.repeat(FIELD.checksum[1]));
  const sum = block.reduce((total, byte) => total + byte, 0);
  write(FIELD.checksum, `${sum.toString(8).padStart(6, '0')}\0 `);
  return block;
}

function read(block: Buffer, [offset, length]: Field): string {
  return block.toString('latin1', offset, offset + length);
}

function octal(size: number): string {
  return size.toString(8).padStart(FIELD.size[1] - 1, '0');
}
