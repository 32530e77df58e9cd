// What a hardened file says about itself. It lies among the run time's tables, so it survives `strip`.
import { createHash } from 'node:crypto';
import { PF } from '../elf/constants.js';
import { ElfFile } from '../elf/file.js';
import type { Policy } from '../options.js';
import { ByteReader } from '../support/byte-reader.js';
import type { Range } from '../support/collections.js';
import { malformed } from '../support/errors.js';
import { VERSION } from '../version.js';
import { Config, MAGIC } from './layout.js';

export const MANIFEST_FORMAT = 1;

export interface Manifest {
  readonly format: number;
  /** Of vtv-rewrite. */
  readonly version: string;
  readonly policy: Policy;
  /** How many calls are checked at each strength, and how many are not. */
  readonly calls: { readonly class: number; readonly vtable: number; readonly table: number; readonly skipped: number };
  /** The distance from the Config of four bits for each site, an index into `evidenceNames`. */
  readonly siteEvidence: number;
  readonly evidenceNames: readonly string[];
  /** All the code, old and new, and the run time's tables. */
  readonly covered: readonly Range[];
  /** The SHA-256 of the covered bytes. It reveals accidents; it is no signature. */
  readonly digest: string;
}

/** Later formats may change the Config, but keep its first bytes and the place of its manifest. */
const FAMILY = MAGIC.subarray(0, -1);
const STRUCTURE = 'record of hardening';

/** The address of a hardened file's Config; undefined if the file is not hardened. */
export function findConfig(file: ElfFile): number | undefined {
  return file.loads.find(
    ({ flags, offset, fileSize }) =>
      flags === PF.R && fileSize >= Config.size && FAMILY.equals(file.bytes.subarray(offset, offset + FAMILY.length)),
  )?.address;
}

export function readManifest(file: ElfFile): Manifest | undefined {
  const config = findConfig(file);
  if (config === undefined) return undefined;
  const distance = new ByteReader(file.bytesAt(config, Config.size, STRUCTURE), STRUCTURE, Config.manifest).i32();
  const text = file.readerAt(config + distance, STRUCTURE).cString();
  try {
    const manifest = JSON.parse(text) as Manifest;
    if (typeof manifest.version === 'string' && typeof manifest.format === 'number') return manifest;
  } catch {
    // Reported below, like any other damage.
  }
  throw malformed(STRUCTURE, 'it cannot be read');
}

const BLANK_DIGEST = '0'.repeat(64);

/** The manifest's text, with room for the digest, which only the finished file gives. */
export function draftManifest(contents: Omit<Manifest, 'format' | 'version' | 'digest'>): string {
  const manifest: Manifest = { format: MANIFEST_FORMAT, version: VERSION, ...contents, digest: BLANK_DIGEST };
  return JSON.stringify(manifest);
}

/** Fills in the digest. */
export function completeManifest(bytes: Buffer): Buffer {
  const file = new ElfFile(bytes);
  const digest = digestOf(
    readManifest(file)!.covered.map(({ start, end }) => file.bytesAt(start, end - start, STRUCTURE)),
  );
  bytes.write(
    digest,
    bytes.indexOf(`"digest":"${BLANK_DIGEST}"`, file.offsetOf(findConfig(file)!)) + '"digest":"'.length,
    'latin1',
  );
  return bytes;
}

export function digestOf(parts: readonly Uint8Array[]): string {
  return parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest('hex');
}
