// Which call each check belongs to. The run time looks at this only to write a message, so it is packed: for each
// site, two signed LEB128 numbers say how much its key, and its address less its key, differ from the previous site's.
// A searchable SiteBlock starts afresh every so many sites.
import type { ElfFile } from '../../elf/file.js';
import { ByteReader } from '../../support/byte-reader.js';
import { ByteWriter } from '../../support/byte-writer.js';
import { Config, Limit, SiteBlock, Table } from '../layout.js';
import { findConfig, type Manifest } from '../manifest.js';
import type { TableImage } from './table-image.js';

export interface SiteEntry {
  /** The return address by which the run time recognises the site. */
  readonly key: number;
  /** The call, where it was in the input. */
  readonly address: number;
  readonly evidence: string;
  /** Set if it is no call. */
  readonly read?: string;
}

const STRUCTURE = 'table of checked calls';

/** Two sites share a byte, unless there are too many kinds of evidence. */
const bitsFor = (evidenceNames: readonly string[]): number => (evidenceNames.length <= 16 ? 4 : 8);

const nameOf = ({ evidence, read }: SiteEntry): string => (read ? `${evidence} ${read}` : evidence);

/** `config` is the Config's address. Returns what the manifest says of the table. */
export function writeSiteTable(
  image: TableImage,
  config: number,
  unsorted: readonly SiteEntry[],
): Pick<Manifest, 'siteEvidence' | 'evidenceNames'> {
  const sites = unsorted.toSorted((a, b) => a.key - b.key);
  const stream = new ByteWriter();
  const blocks: { key: number; position: number }[] = [];
  sites.forEach(({ key, address }, index) => {
    const isFirst = index % Limit.SITES_PER_BLOCK === 0;
    if (isFirst) blocks.push({ key: key - config, position: stream.length });
    const previous = isFirst ? { key, address: key } : sites[index - 1];
    stream.sleb(key - previous.key).sleb(address - key - (previous.address - previous.key));
  });
  const data = image.addBulk(stream.toBuffer());
  image.addTable(
    'siteBlocks',
    SiteBlock,
    blocks.map(({ key, position }) => ({ key, data: data + position })),
  );
  image.configure({ siteCount: sites.length });
  const evidenceNames = [...new Set(sites.map(nameOf))].sort();
  const bits = bitsFor(evidenceNames);
  const indexes = new Uint8Array(Math.ceil((sites.length * bits) / 8));
  sites.forEach((site, at) => (indexes[(at * bits) >> 3] |= evidenceNames.indexOf(nameOf(site)) << ((at * bits) % 8)));
  return { evidenceNames, siteEvidence: image.addBulk(indexes) };
}

/** The checked calls of a hardened file. A call that has several checks comes once for each. */
export function readSiteTable(file: ElfFile, manifest: Manifest): SiteEntry[] {
  const config = findConfig(file)!;
  const fieldAt = (offset: number): number =>
    new ByteReader(file.bytesAt(config + offset, 4, STRUCTURE), STRUCTURE).i32();
  const { siteBlocks, siteCount } = Config;
  const count = fieldAt(siteCount) >>> 0;
  const bits = bitsFor(manifest.evidenceNames);
  const indexes = file.bytesAt(config + manifest.siteEvidence, Math.ceil((count * bits) / 8), STRUCTURE);
  const kinds = manifest.evidenceNames.map((name) => name.split(' '));
  const sites: SiteEntry[] = [];
  for (let block = siteBlocks + fieldAt(siteBlocks + Table.start); sites.length < count; block += SiteBlock.size) {
    const stream = file.readerAt(config + fieldAt(block + SiteBlock.data), STRUCTURE);
    let key = config + fieldAt(block + SiteBlock.key);
    for (let left = Limit.SITES_PER_BLOCK, distance = 0; left > 0 && sites.length < count; left--) {
      key += stream.sleb();
      distance += stream.sleb();
      const at = sites.length * bits;
      const [evidence, read] = kinds[(indexes[at >> 3] >> (at % 8)) & (2 ** bits - 1)] ?? [];
      sites.push({ key, address: key + distance, evidence, ...(read && { read }) });
    }
  }
  return sites;
}
