// A tar archive as a plain file and a list of its members, so that whatever is not changed can be copied byte for byte.
import { closeSync, openSync, readSync } from 'node:fs';
import { Readable, type Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { Header } from 'tar-stream';
import { decodeName, native } from '../files/paths.js';
import { MEBIBYTE } from '../support/allowance.js';
import { malformed } from '../support/errors.js';
import { alignUp } from '../support/numbers.js';
import { archiveKindOf, HEAD_SIZE, isElf } from '../tree/archives.js';
import { tarLibrary } from './libraries.js';
import type { PackedFile } from './model.js';
import { bytesOf, type Chunks, type Extent, partOf, type Piece, sizeOf } from './pieces.js';
import { BLOCK, paddingAfter, paxRecordsOf, renamed, resized } from './tar-headers.js';
import { parsing, type WorkFolder } from './work-folder.js';

export interface Member extends PackedFile {
  readonly name: string;
  /** A `special` member is a device or a FIFO. A sparse file is `unreadable`. */
  readonly type: 'file' | 'folder' | 'hard-link' | 'symlink' | 'special' | 'unreadable';
  /** Of a link. */
  readonly target: string;
  /** With its extensions. */
  readonly header: Extent;
  readonly contents: Extent;
}

export interface Tar {
  readonly extent: Extent;
  readonly members: readonly Member[];
}

/** What the library found, with the place of its contents in the archive. */
type Found = Pick<Header, 'name' | 'linkname' | 'type' | 'size'> & { readonly offset: number };

export const END_OF_TAR = Buffer.alloc(2 * BLOCK);
const LARGEST_HEADER = 4 * MEBIBYTE;

const TYPES: Readonly<Record<Header['type'], Member['type']>> = {
  file: 'file',
  'contiguous-file': 'file',
  directory: 'folder',
  link: 'hard-link',
  symlink: 'symlink',
  'block-device': 'special',
  'character-device': 'special',
  fifo: 'special',
};

export async function readTar(extent: Extent, work: WorkFolder): Promise<Tar> {
  return describe(extent, await scan(work.read([extent]), work));
}

/** Takes an archive as it comes out of a decompressor, and keeps it in the work folder. */
export async function unpackTar(chunks: Chunks, work: WorkFolder): Promise<Tar> {
  const path = await work.newFile();
  let size = 0;
  const kept = async function* (): Chunks {
    for await (const chunk of chunks) {
      work.countUnpacked(chunk.length);
      await work.append(path, chunk);
      size += chunk.length;
      yield chunk;
    }
  };
  const found = await scan(kept(), work);
  return describe({ path, start: 0, size }, found);
}

async function scan(chunks: Chunks, work: WorkFolder): Promise<Found[]> {
  const found: Found[] = [];
  const options = { filenameEncoding: 'latin1', allowUnknownFormat: true };
  const parser = tarLibrary().extract(options as object) as unknown as Writable;
  parser.on('entry', (header: Header, contents: Readable & { offset: number }, next: (error?: unknown) => void) => {
    const { name, linkname, type } = header;
    const size = type === 'directory' ? 0 : header.size;
    try {
      work.entries.spend(1);
      work.checkRoomFor(size);
    } catch (error) {
      return next(error);
    }
    found.push({ name, linkname, type, size, offset: contents.offset + BLOCK });
    if (size === 0) next();
    else contents.on('end', () => next()).resume();
  });
  await parsing('tar archive', () => pipeline(Readable.from(padded(chunks), { highWaterMark: 1 }), parser));
  return found;
}

/** Some image builders leave out the padding after the last member. */
async function* padded(chunks: Chunks): Chunks {
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    yield chunk;
  }
  if (size % BLOCK !== 0) yield paddingAfter(size);
}

function describe(extent: Extent, found: readonly Found[]): Tar {
  const file = openSync(native(extent.path), 'r');
  const read = ({ start, size }: Extent): Buffer => {
    const bytes = Buffer.allocUnsafe(size);
    return bytes.subarray(0, readSync(file, bytes, 0, size, start));
  };
  let end = 0;
  try {
    const members = found.map((each): Member => {
      const [header, contents] = [partOf(extent, end, each.offset - end), partOf(extent, each.offset, each.size)];
      if (contents.size < each.size) throw malformed('tar archive', 'it is cut short');
      if (header.size > LARGEST_HEADER) throw malformed('tar archive', 'a header is too large');
      end = each.offset + alignUp(each.size, BLOCK);
      const records = header.size > BLOCK ? paxRecordsOf(read(header)) : new Map<string, string>();
      const name = fromBytes(records.get('path') || each.name);
      const target = fromBytes(records.get('linkpath') || (each.linkname ?? ''));
      const isSparse = [...records.keys()].some((key) => key.startsWith('GNU.sparse.'));
      const known = TYPES[each.type] as Member['type'] | undefined;
      const type = !known || isSparse || (known !== 'file' && each.size > 0) ? 'unreadable' : known;
      const head = read(partOf(contents, 0, HEAD_SIZE));
      const isArchive = archiveKindOf(name, head) !== undefined;
      return { name, type, target, header, contents, elf: isElf(head) ? contents : undefined, isArchive };
    });
    return { extent, members };
  } finally {
    closeSync(file);
  }
}

/** The archive with other contents in some members, and with `added` in front of the first of those. */
export async function withContents(
  { extent, members }: Tar,
  changes: ReadonlyMap<PackedFile, Piece>,
  added: readonly Piece[] = [],
): Promise<Piece[]> {
  const pieces: Piece[] = [];
  let done = 0;
  for (const member of members) {
    const contents = changes.get(member);
    if (!contents) continue;
    const header = resized(await bytesOf(member.header), toBytes(member.name), sizeOf(contents));
    pieces.push(partOf(extent, done, member.header.start - extent.start - done), ...(done === 0 ? added : []));
    pieces.push(header, contents, paddingAfter(sizeOf(contents)));
    done = member.contents.start - extent.start + alignUp(member.contents.size, BLOCK);
  }
  return [...pieces, partOf(extent, done)];
}

/** A new member with the type, owner, mode, times and attributes of `model`. */
export async function memberLike(model: Member, name: string, contents: Piece = Buffer.alloc(0)): Promise<Piece[]> {
  const size = sizeOf(contents);
  return [renamed(await bytesOf(model.header), toBytes(name), size), contents, paddingAfter(size)];
}

/** Unpackers apply a link's owner and attributes to its file, so the link repeats those of `model`. */
export async function hardLinkLike(model: Member, name: string, target: string): Promise<Piece[]> {
  return [renamed(await bytesOf(model.header), toBytes(name), 0, toBytes(target))];
}

export function fromBytes(name: string): string {
  return decodeName(Buffer.from(name, 'latin1'));
}

function toBytes(name: string): string {
  const spelt = native(name);
  return (typeof spelt === 'string' ? Buffer.from(spelt) : spelt).toString('latin1');
}
