// Reads a zip archive, and copies it with some entries changed. The others are not compressed again.
import type { Entry, FileEntry, Reader } from '@zip.js/zip.js';
import { zipLibrary } from './libraries.js';
import { bytesOf, type Extent, partOf, type Piece, sizeOf, wholeFile } from './pieces.js';
import { parsing, type WorkFolder } from './work-folder.js';

const STRUCTURE = 'zip archive';

export async function readZip(zip: Extent, work: WorkFolder): Promise<Entry[]> {
  const reader = new (zipLibrary().ZipReader)(readerOf(zip), { useWebWorkers: false, checkCrc32: true });
  const entries: Entry[] = [];
  await parsing(STRUCTURE, async () => {
    for await (const entry of reader.getEntriesGenerator()) {
      work.entries.spend(1);
      work.countUnpacked(entry.uncompressedSize);
      entries.push(entry);
    }
  });
  return entries;
}

/** The library stops an entry that unpacks to more than its stated size. */
export async function unzip(entry: FileEntry, write: (chunk: Uint8Array) => void | Promise<void>): Promise<void> {
  await parsing(`${STRUCTURE}, at ${entry.filename}`, () => entry.getData(new WritableStream({ write })));
}

/** Each of the `entries` must have been unzipped, which finds where its data lies. */
export async function writeZip(
  zip: Extent,
  entries: readonly Entry[],
  changes: ReadonlyMap<Entry, Piece>,
  work: WorkFolder,
): Promise<Extent> {
  const path = await work.newFile();
  const output = new WritableStream<Uint8Array>({ write: (chunk) => work.append(path, chunk) });
  const writer = new (zipLibrary().ZipWriter)(output, { useWebWorkers: false });
  for (const entry of entries) {
    const options = {
      entry,
      compressionMethod: entry.compressionMethod,
      // A time that was converted would depend on the time zone.
      rawLastModDate: Number(entry.rawLastModDate),
      extendedTimestamp: entry.extraFieldExtendedTimestamp !== undefined,
      ntfsTimestamp: false,
      // Installers that read a wheel as a stream need the sizes in front.
      dataDescriptor: false,
    };
    const changed = changes.get(entry);
    const packed = entry.directory ? undefined : partOf(zip, entry.localDirectory!.dataOffset, entry.compressedSize);
    const contents = changed ?? packed;
    await parsing(STRUCTURE, () =>
      writer.add(entry.filename, contents && readerOf(contents), { ...options, passThrough: !changed }),
    );
  }
  await writer.close();
  return wholeFile(path);
}

function readerOf(piece: Piece): Reader<unknown> {
  const { Reader, Uint8ArrayReader } = zipLibrary();
  if (Buffer.isBuffer(piece)) return new Uint8ArrayReader(new Uint8Array(piece));
  return Object.assign(new Reader(undefined), {
    size: sizeOf(piece),
    readUint8Array: async (offset: number, size: number) => new Uint8Array(await bytesOf(partOf(piece, offset, size))),
  });
}
