// Which call each check belongs to. The run time looks at this only to write a message, so it is packed: for each
// site, two signed LEB128 numbers say how much its key, and its address less its key, differ from the previous site's.
// A searchable SiteBlock starts afresh every so many sites.
import {
  type Checkpoint,
  type Evidence,
  READ_KINDS,
  type ReadKind,
  SITE_RELAXATIONS,
  type SiteRelaxation,
  type Strength,
  STRENGTHS,
  type VirtualCall,
  weakestOf,
} from '../../calls/model.js';
import type { ElfFile } from '../../elf/file.js';
import { ByteReader } from '../../support/byte-reader.js';
import { ByteWriter } from '../../support/byte-writer.js';
import { malformed } from '../../support/errors.js';
import { Config, Limit, SiteBlock, Table } from '../layout.js';
import { findConfig, type Manifest } from '../manifest.js';
import type { TableImage } from './table-image.js';

/** What many sites have in common. The manifest spells each kind once, as words. */
interface SiteKind {
  readonly evidence: Evidence;
  /** Set if it is no call. */
  readonly read?: ReadKind;
  /** Null if only some of the paths to it are checked. Undefined in a manifest of format 1. */
  readonly check?: Strength | null;
  readonly relaxations?: readonly SiteRelaxation[];
}

export interface SiteEntry extends SiteKind {
  /** The return address by which the run time recognises the site. */
  readonly key: number;
  /** The call, where it was in the input. */
  readonly address: number;
}

const STRUCTURE = 'table of checked calls';
const UNCHECKED = 'unchecked';

/** `reason` is set if the call counts as unchecked. */
export function siteEntryOf(
  key: number,
  { call, checkpoints, reason }: { call: VirtualCall; checkpoints: readonly Checkpoint[]; reason: string | undefined },
): SiteEntry {
  const { address, evidence, read } = call;
  if (reason) return { key, address, evidence, read, check: null };
  const { strength, relaxations } = weakestOf(checkpoints.map(({ demand }) => demand));
  return { key, address, evidence, read, check: strength, relaxations };
}

function spellKind({ evidence, read, check, relaxations = [] }: SiteKind): string {
  return [evidence, ...(read ? [read] : []), check ?? UNCHECKED, ...relaxations].join(' ');
}

function parseKind(name: string): SiteKind {
  const [evidence, ...words] = name.split(' ');
  const isNamed = (word: string): boolean => words.includes(word);
  const relaxations = SITE_RELAXATIONS.filter(isNamed);
  return {
    evidence: evidence as Evidence,
    read: READ_KINDS.find(isNamed),
    check: isNamed(UNCHECKED) ? null : STRENGTHS.find(isNamed),
    relaxations: relaxations.length > 0 ? relaxations : undefined,
  };
}

/** A site's kind is an index of as few half bytes as will do, the lowest first. */
const nibblesFor = (kindCount: number): number => (kindCount <= 0x10 ? 1 : kindCount <= 0x100 ? 2 : 4);

function packIndexes(indexes: readonly number[], nibbles: number): Uint8Array {
  const bytes = new Uint8Array(Math.ceil((indexes.length * nibbles) / 2));
  for (let at = 0; at < indexes.length * nibbles; at++)
    bytes[at >> 1] |= ((indexes[Math.floor(at / nibbles)] >> (4 * (at % nibbles))) & 0xf) << (4 * (at % 2));
  return bytes;
}

function unpackIndex(bytes: Uint8Array, position: number, nibbles: number): number {
  let index = 0;
  for (let at = (position + 1) * nibbles - 1; at >= position * nibbles; at--)
    index = (index << 4) | ((bytes[at >> 1] >> (4 * (at % 2))) & 0xf);
  return index;
}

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
  const names = sites.map(spellKind);
  const evidenceNames = [...new Set(names)].sort();
  const numbers = new Map(evidenceNames.map((name, index) => [name, index]));
  const indexes = packIndexes(
    names.map((name) => numbers.get(name)!),
    nibblesFor(evidenceNames.length),
  );
  return { evidenceNames, siteEvidence: image.addBulk(indexes) };
}

/** The checked calls of a hardened file. A call that has several checks comes once for each. */
export function readSiteTable(file: ElfFile, manifest: Manifest): SiteEntry[] {
  const config = findConfig(file)!;
  const fieldAt = (offset: number): number =>
    new ByteReader(file.bytesAt(config + offset, 4, STRUCTURE), STRUCTURE).i32();
  const { siteBlocks, siteCount } = Config;
  const count = fieldAt(siteCount) >>> 0;
  const kinds = manifest.evidenceNames.map(parseKind);
  const nibbles = nibblesFor(kinds.length);
  const indexes = file.bytesAt(config + manifest.siteEvidence, Math.ceil((count * nibbles) / 2), STRUCTURE);
  const sites: SiteEntry[] = [];
  for (let block = siteBlocks + fieldAt(siteBlocks + Table.start); sites.length < count; block += SiteBlock.size) {
    const stream = file.readerAt(config + fieldAt(block + SiteBlock.data), STRUCTURE);
    let key = config + fieldAt(block + SiteBlock.key);
    for (let left = Limit.SITES_PER_BLOCK, distance = 0; left > 0 && sites.length < count; left--) {
      key += stream.sleb();
      distance += stream.sleb();
      const kind = kinds.at(unpackIndex(indexes, sites.length, nibbles));
      if (!kind) throw malformed(STRUCTURE, 'an entry is of no known kind');
      sites.push({ key, address: key + distance, ...kind });
    }
  }
  return sites;
}
