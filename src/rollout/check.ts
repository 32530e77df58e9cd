// Whether a file is hardened, how, and whether it still is as it was written.
import { ET } from '../elf/constants.js';
import { ElfFile } from '../elf/file.js';
import { FAILURE_MODES, type Policy, VERIFY_MODES } from '../options.js';
import type { TargetSummary } from '../report/model.js';
import { type CallCounts, coverageOf } from '../report/summary.js';
import { findConfig, type Manifest, MANIFEST_FORMAT, matchesDigests, readManifest } from '../runtime/manifest.js';
import { InputError } from '../support/errors.js';
import { type GateOptions, objectToHardened } from './gate.js';

/** How a file was hardened. */
export interface Hardening {
  /** The version of vtv-rewrite that did it. */
  readonly toolVersion: string;
  /** Names the original's code. Version 0.1 recorded neither this, nor `targets`, nor the exempt and relaxed calls. */
  readonly build?: string;
  readonly policy: Policy;
  readonly calls: CallCounts;
  /** The percentage of the calls that are checked. Code that could not be searched counts against it. */
  readonly coverage: number;
  readonly targets?: TargetSummary;
}

/** A file passes the gate if it has no `problem`. */
export type CheckResult =
  | { readonly status: 'not-hardened'; readonly problem: string }
  | ({ readonly status: 'intact'; readonly problem?: string } & Hardening)
  /** The rest is known only if the file's record of it can still be read. */
  | ({ readonly status: 'damaged'; readonly problem: string } & Partial<Hardening>);

/** Throws `InputError` if the input is no x86-64 ELF file, or is in a later release's format. */
export function check(input: Uint8Array, options: GateOptions = {}): CheckResult {
  return checkElf(new ElfFile(input), options);
}

export function checkElf(file: ElfFile, options: GateOptions = {}): CheckResult {
  if (file.headers.type === ET.CORE) throw new InputError('a core dump, not a program or library');
  if (findConfig(file) === undefined) {
    return file.section('.vtv.tables')
      ? { status: 'damaged', problem: 'its run-time tables are missing or overwritten' }
      : { status: 'not-hardened', problem: 'not hardened' };
  }
  const manifest = readSoundManifest(file);
  if (!manifest) return { status: 'damaged', problem: 'its record of hardening cannot be read' };
  const { version, build, policy, calls, targets } = manifest;
  const hardening: Hardening = {
    toolVersion: version,
    ...(build && { build }),
    policy,
    calls,
    coverage: coverageOf(calls),
    ...(targets && { targets }),
  };
  if (!isIntact(file, manifest))
    return { status: 'damaged', problem: 'its code or its run-time tables have changed since', ...hardening };
  const problem = objectToHardened(policy, calls, options);
  return { status: 'intact', ...(problem && { problem }), ...hardening };
}

/** The manifest, if there is one and each of its fields has the right type. */
export function readSoundManifest(file: ElfFile): Manifest | undefined {
  const manifest = unlessDamaged(() => readManifest(file));
  if (manifest && manifest.format > MANIFEST_FORMAT) {
    throw new InputError(`hardened by vtv-rewrite ${manifest.version}, whose format this version cannot read`);
  }
  return manifest && isSound(manifest) ? manifest : undefined;
}

function isSound(manifest: Partial<Manifest>): boolean {
  const { build, policy, calls, targets, covered, siteEvidence, evidenceNames } = manifest;
  const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
  const isRange = (range: Partial<Manifest['covered'][number]> | null): boolean =>
    isCount(range?.start) && isCount(range?.end) && range!.start! <= range!.end!;
  return (
    VERIFY_MODES.some((mode) => mode === policy?.verify) &&
    FAILURE_MODES.some((mode) => mode === policy?.onFailure) &&
    [policy?.strict, policy?.debug].every((flag) => typeof flag === 'boolean') &&
    [calls?.class, calls?.vtable, calls?.table, calls?.skipped, calls?.unexamined ?? 0].every(isCount) &&
    calls?.relaxedBy !== null &&
    [calls?.exempt ?? 0, calls?.relaxed ?? 0, ...Object.values(calls?.relaxedBy ?? {})].every(isCount) &&
    (targets === undefined || [targets?.median, targets?.p90, targets?.unchecked].every(isCount)) &&
    (build === undefined || typeof build === 'string') &&
    Number.isSafeInteger(siteEvidence) &&
    Array.isArray(evidenceNames) &&
    evidenceNames.every((name) => typeof name === 'string') &&
    Array.isArray(covered) &&
    covered.every(isRange)
  );
}

function isIntact(file: ElfFile, manifest: Manifest): boolean {
  const size = manifest.covered.reduce((sum, { start, end }) => sum + end - start, 0);
  return size <= file.bytes.length && unlessDamaged(() => matchesDigests(file, manifest)) === true;
}

function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}
