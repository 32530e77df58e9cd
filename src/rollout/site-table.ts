import type { ElfFile } from '../elf/file.js';
import { Config, Site, Table } from '../runtime/layout.js';
import { findConfig, type Manifest } from '../runtime/manifest.js';

const STRUCTURE = 'table of sites';

/** The evidence for each call that a hardened file can name in a violation, by the call's address. */
export function readSiteEvidence(file: ElfFile, { siteEvidence, evidenceNames }: Manifest): Map<number, string> {
  const config = findConfig(file)!;
  const table = file.bytesAt(config + Config.sites, Table.size, STRUCTURE);
  const count = table.readUInt32LE(Table.count);
  const sites = file.bytesAt(config + Config.sites + table.readInt32LE(Table.start), count * Site.size, STRUCTURE);
  const kinds = file.bytesAt(config + siteEvidence, count, STRUCTURE);
  return new Map(
    Array.from(kinds, (kind, index) => [
      config + sites.readInt32LE(index * Site.size + Site.address),
      evidenceNames[kind],
    ]),
  );
}
