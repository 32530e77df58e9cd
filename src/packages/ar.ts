// The ar archive around a Debian package. `dpkg-deb --build` needs root to keep owners, so the members are replaced here.
import { malformed } from '../support/errors.js';
import { bytesOf, type Extent, partOf, type Piece } from './pieces.js';

export interface ArMember {
  readonly name: string;
  readonly header: Buffer;
  readonly contents: Extent;
}

const MAGIC = '!<arch>\n';
const HEADER = { length: 60, nameEnd: 16, sizeStart: 48, sizeEnd: 58 } as const;
const MOST_MEMBERS = 100;

export async function readAr(archive: Extent): Promise<ArMember[]> {
  if ((await bytesOf(partOf(archive, 0, MAGIC.length))).toString() !== MAGIC)
    throw malformed('Debian package', 'it is no ar archive');
  const members: ArMember[] = [];
  for (let offset = MAGIC.length; offset < archive.size;) {
    const header = await bytesOf(partOf(archive, offset, HEADER.length));
    const size = parseInt(header.toString('latin1', HEADER.sizeStart, HEADER.sizeEnd), 10);
    const contents = partOf(archive, offset + HEADER.length, size);
    if (contents.size !== size) throw malformed('Debian package', 'it is cut short');
    if (members.length === MOST_MEMBERS) throw malformed('Debian package', 'it has too many parts');
    members.push({ name: header.toString('latin1', 0, HEADER.nameEnd).replace(/\/? *$/, ''), header, contents });
    offset += HEADER.length + size + (size % 2);
  }
  return members;
}

export function writeAr(members: readonly ArMember[]): Piece[] {
  const pieces = members.flatMap(({ name, header: original, contents }): Piece[] => {
    const header = Buffer.from(original);
    header.write(name.padEnd(HEADER.nameEnd), 0, 'latin1');
    header.write(String(contents.size).padEnd(HEADER.sizeEnd - HEADER.sizeStart), HEADER.sizeStart);
    return [header, contents, Buffer.from('\n'.repeat(contents.size % 2))];
  });
  return [Buffer.from(MAGIC), ...pieces];
}
