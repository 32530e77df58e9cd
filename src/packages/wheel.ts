// A Python wheel: a zip archive whose RECORD lists the hash and the size of each file.
import { posix } from 'node:path';
import type { Entry, FileEntry } from '@zip.js/zip.js';
import { InputError, malformed } from '../support/errors.js';
import { archiveKindOf, HEAD_SIZE, isElf } from '../tree/archives.js';
import { partsOf } from './file-system.js';
import type { Package, PackedFile } from './model.js';
import { checkDocumentSize, type Extent, hashOf, type Piece, sizeOf } from './pieces.js';
import type { WorkFolder } from './work-folder.js';
import { readZip, unzip, writeZip } from './zip.js';

const RECORD = /^[^/]+\.dist-info\/RECORD$/;
const SIGNATURE = /^[^/]+\.dist-info\/RECORD\.(jws|p7s)$/;
/** A row of CSV: the path, which may be quoted, and then the hash and the size. */
const ROW = /^("(?:[^"]|"")*"|[^,\r\n]*),[^\r\n]*/gm;

export async function openWheel(wheel: Extent, work: WorkFolder): Promise<Package> {
  const entries = await readZip(wheel, work);
  const byPath = new Map<string, FileEntry>();
  for (const entry of entries) {
    const path = partsOf(entry.filename).join('/');
    if (entry.filename.startsWith('/')) throw new InputError(`the name ${entry.filename} leads outside the package`);
    if (byPath.has(path)) throw malformed('wheel', `it holds ${path} twice`);
    if (!entry.directory) byPath.set(path, entry);
  }
  const records = [...byPath].filter(([path]) => RECORD.test(path)).map(([, entry]) => entry);
  if (records.length !== 1) throw malformed('wheel', 'it needs exactly one .dist-info folder with a RECORD');
  const files = new Map<string, PackedFile>();
  for (const [path, entry] of byPath) files.set(path, await unpackIfElf(entry, work));

  return {
    files,
    async repack(changes) {
      const changed = new Map<string, Piece>();
      for (const [path, file] of files) if (changes.has(file)) changed.set(path, changes.get(file)!);
      const contents = new Map<Entry, Piece>([...changed].map(([path, piece]) => [byPath.get(path)!, piece]));
      contents.set(records[0], await updateRecord(records[0], changed));
      const isSignature = ({ filename }: Entry): boolean => SIGNATURE.test(filename);
      const kept = entries.filter((entry) => !isSignature(entry));
      return {
        contents: [await writeZip(wheel, kept, contents, work)],
        warnings: entries
          .filter(isSignature)
          .map(({ filename }) => `hardening voids the signature ${filename}, so it was removed; sign the wheel again`),
      };
    },
  };
}

async function unpackIfElf(entry: FileEntry, work: WorkFolder): Promise<PackedFile> {
  let head = Buffer.alloc(0);
  let path: string | undefined;
  await unzip(entry, async (chunk) => {
    work.signal?.throwIfAborted();
    if (path !== undefined) return work.append(path, chunk);
    if (head.length >= HEAD_SIZE) return;
    head = Buffer.concat([head, chunk]);
    if (isElf(head)) await work.append((path = await work.newFile()), head);
  });
  return {
    elf: path === undefined ? undefined : { path, start: 0, size: entry.uncompressedSize },
    isArchive: archiveKindOf(entry.filename, head.subarray(0, HEAD_SIZE)) !== undefined,
  };
}

/** Only the rows of the changed files differ afterwards. */
async function updateRecord(record: FileEntry, changed: ReadonlyMap<string, Piece>): Promise<Buffer> {
  checkDocumentSize(record.filename, record.uncompressedSize);
  const chunks: Uint8Array[] = [];
  await unzip(record, (chunk) => void chunks.push(chunk));
  const columns = new Map<string, string>();
  for (const [path, contents] of changed)
    columns.set(path, `sha256=${(await hashOf('sha256', [contents])).toString('base64url')},${sizeOf(contents)}`);
  const unlisted = new Set(changed.keys());
  const text = Buffer.concat(chunks)
    .toString()
    .replace(ROW, (row, field: string) => {
      const name = field.startsWith('"') ? field.slice(1, -1).replaceAll('""', '"') : field;
      const path = posix.normalize(name);
      unlisted.delete(path);
      return columns.has(path) ? `${field},${columns.get(path)}` : row;
    });
  const added = [...unlisted].map((path) => `"${path.replaceAll('"', '""')}",${columns.get(path)}\n`);
  return Buffer.from(added.join('') + text);
}
