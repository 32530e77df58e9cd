// What a hardened file says about itself. It lies among the run time's tables, so it survives `strip`.
import { createHash } from 'node:crypto';
import type { SiteRelaxation } from '../calls/model.js';
import { DT, PF, WORD } from '../elf/constants.js';
import { DynamicTable } from '../elf/dynamic.js';
import { ElfFile } from '../elf/file.js';
import { readDynamicRelocations } from '../elf/relocations.js';
import type { Policy } from '../options.js';
import { ByteReader } from '../support/byte-reader.js';
import type { ByteSource } from '../support/byte-source.js';
import type { Range } from '../support/collections.js';
import { malformed } from '../support/errors.js';
import { VERSION } from '../version.js';
import type { RelaxationKind } from './known-runtimes.js';
import { Config } from './layout.js';
import { FORMAT_NAME_SIZE, SIGNATURE } from './magic.js';

/** Format 1 has no `build`, `targets`, `exempt` or `relaxed`, and its table of sites gives no strengths. */
export const MANIFEST_FORMAT = 2;

export type Relaxation = SiteRelaxation | RelaxationKind;

export interface Manifest {
  readonly format: number;
  /** Of vtv-rewrite. */
  readonly version: string;
  readonly policy: Policy;
  /** The `buildOf` the original. */
  readonly build?: string;
  /** How many calls are checked at each strength, and how many are not. */
  readonly calls: {
    readonly class: number;
    readonly vtable: number;
    readonly table: number;
    readonly skipped: number;
    readonly unexamined?: number;
    /** Those of the skipped calls that the user has exempted. */
    readonly exempt?: number;
    /** Those of the checked calls that have a relaxation, and how many have each. */
    readonly relaxed?: number;
    readonly relaxedBy?: Readonly<Partial<Record<Relaxation, number>>>;
  };
  /** As in the report's summary. */
  readonly targets?: { readonly median: number; readonly p90: number; readonly unchecked: number };
  /** The distance from the Config of an index into `evidenceNames` for each site, as site-table.ts packs it. */
  readonly siteEvidence: number;
  readonly evidenceNames: readonly string[];
  /** All the code, old and new, and the run time's tables. */
  readonly covered: readonly Range[];
  /** The SHA-256 of the covered bytes. It reveals accidents; it is no signature. */
  readonly digest: string;
  /** The same for the rest of the manifest and for the hooks. Files with the first format of tables have none. */
  readonly seal?: string;
}

const STRUCTURE = 'record of hardening';

/** The address of a hardened file's Config; undefined if the file is not hardened. */
export function findConfig(file: ElfFile): number | undefined {
  return file.loads.find(
    ({ flags, offset, fileSize }) =>
      flags === PF.R &&
      fileSize >= Config.size &&
      SIGNATURE.equals(file.bytes.subarray(offset, offset + SIGNATURE.length)),
  )?.address;
}

function manifestText(file: ElfFile, config: number): string {
  const distance = new ByteReader(file.bytesAt(config, Config.size, STRUCTURE), STRUCTURE, Config.manifest).i32();
  return file.readerAt(config + distance, STRUCTURE).cString();
}

export function readManifest(file: ElfFile): Manifest | undefined {
  const config = findConfig(file);
  if (config === undefined) return undefined;
  const text = manifestText(file, config);
  try {
    const manifest = JSON.parse(text) as Manifest;
    if (typeof manifest.version === 'string' && typeof manifest.format === 'number') return manifest;
  } catch {
    // Reported below, like any other damage.
  }
  throw malformed(STRUCTURE, 'it cannot be read');
}

const BLANK_DIGEST = '0'.repeat(64);

/** The manifest's text, with room for the digests, which only the finished file gives. */
export function draftManifest(contents: Omit<Manifest, 'format' | 'version' | 'digest' | 'seal'>): string {
  const manifest: Manifest = {
    format: MANIFEST_FORMAT,
    version: VERSION,
    ...contents,
    digest: BLANK_DIGEST,
    seal: BLANK_DIGEST,
  };
  return JSON.stringify(manifest);
}

/** Fills in the digests. */
export function completeManifest<Contents extends Buffer | ByteSource>(contents: Contents): Contents {
  const file = new ElfFile(contents);
  const { bytes } = file;
  const fill = (field: string, digest: string): void => {
    const key = `"${field}":"`;
    bytes.write(digest, bytes.indexOf(key + BLANK_DIGEST, file.offsetOf(findConfig(file)!)) + key.length, 'latin1');
  };
  fill('digest', digestOf(file, readManifest(file)!));
  fill('seal', sealOf(file, readManifest(file)!));
  return contents;
}

export function matchesDigests(file: ElfFile, manifest: Manifest): boolean {
  const formatName = file.bytesAt(findConfig(file)! + SIGNATURE.length, FORMAT_NAME_SIZE, STRUCTURE);
  const tablesFormat = formatName.readUIntBE(0, FORMAT_NAME_SIZE);
  return (
    manifest.digest === digestOf(file, manifest) && (tablesFormat === 1 || manifest.seal === sealOf(file, manifest))
  );
}

function digestOf(file: ElfFile, { covered }: Manifest): string {
  const hash = createHash('sha256');
  for (const { start, end } of covered) hash.update(file.bytesAt(start, end - start, 'hardened code'));
  return hash.digest('hex');
}

function sealOf(file: ElfFile, { seal }: Manifest): string {
  const text = manifestText(file, findConfig(file)!).replace(`"seal":"${seal}"`, '');
  return createHash('sha256').update(text).update(describeHooks(file)).digest('hex');
}

/** All that decides whether the init routine and the finaliser run. Tools that move tables leave these values alone. */
function describeHooks(file: ElfFile): string {
  const dynamic = new DynamicTable(file);
  const values = [DT.INIT, DT.FINI, DT.PREINIT_ARRAY, DT.PREINIT_ARRAYSZ].map((tag) => dynamic.get(tag));
  const preinit = dynamic.get(DT.PREINIT_ARRAY);
  const first = preinit && [
    file.bytesAt(preinit, WORD, 'preinit array').toString('hex'),
    readDynamicRelocations(file, dynamic).find(({ address }) => address === preinit)?.addend,
  ];
  return JSON.stringify([file.headers.entry, values, first]);
}
