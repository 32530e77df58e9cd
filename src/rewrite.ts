// The pipeline, top to bottom. It works on bytes; files are the command's business.
import { analyse } from './analysis/analysis.js';
import { buildIdOf } from './dwarf/files/debug-files.js';
import { ElfFile } from './elf/file.js';
import { Module } from './elf/module.js';
import { type HardenOptions, policyOf } from './options.js';
import { install, type Installation } from './install/install.js';
import { readBack } from './install/read-back.js';
import { applyProfile } from './profile/apply.js';
import { buildReport } from './report/build.js';
import type { Report } from './report/model.js';
import { callCountsOf } from './report/summary.js';
import { type Manifest, readManifest } from './runtime/manifest.js';
import type { ByteSource } from './support/byte-source.js';
import { InputError } from './support/errors.js';

type Outcome =
  /** Unless it is `hardened`, the contents are the input itself. */
  | { readonly status: 'hardened' | 'nothing-to-check' | 'disabled'; readonly report: Report }
  | { readonly status: 'already-hardened'; readonly manifest: Manifest };

export type Rewritten = Outcome & { readonly contents: ByteSource };

export type HardenResult =
  | { readonly status: 'hardened'; readonly bytes: Buffer; readonly report: Report }
  /** In these cases `bytes` is the input itself. */
  | { readonly status: 'nothing-to-check' | 'disabled'; readonly bytes: Buffer; readonly report: Report }
  | { readonly status: 'already-hardened'; readonly bytes: Buffer; readonly manifest: Manifest };

export async function harden(input: Uint8Array, options: HardenOptions = {}): Promise<HardenResult> {
  return inMemory(await rewrite(new ElfFile(input), options));
}

export function inMemory({ contents, ...outcome }: Rewritten): HardenResult {
  return { ...outcome, bytes: contents.read(0, contents.size) };
}

/** Adds vtable verification to a linked x86-64 ELF file. Throws `InputError` if the input is refused. */
export async function rewrite(file: ElfFile, options: HardenOptions): Promise<Rewritten> {
  const contents = file.source;
  const policy = policyOf(options);
  const module = new Module(file);
  const manifest = readManifest(file);
  if (manifest) return { status: 'already-hardened', contents, manifest };

  if (policy.record && options.profile?.length) throw new InputError('a trial file is recorded without a profile');
  const isDisabled = policy.verify === 'none';
  const unprofiled = await analyse(module, {
    ...options,
    // A trial's first step leaves its analysis for the second.
    mayCloseTables: options.closeTables || options.analysisCache !== undefined,
    ...(isDisabled && { exempt: () => 'verification is turned off' }),
  });
  const analysis = applyProfile(unprofiled, options);
  const report = buildReport(analysis, policy);
  if (analysis.patches.length === 0) return { status: isDisabled ? 'disabled' : 'nothing-to-check', contents, report };

  if (module.hidesRelocations())
    throw new InputError('its relocations are packed in an unknown form, as by elfhack: harden it before packing them');
  options.onProgress?.({ phase: 'writing patches', fraction: 0 });
  const { build, summary } = report;
  const installation = install(analysis, policy, callCountsOf(summary), { build, targets: summary.targets });
  readBack(analysis, installation);
  const warnings = [...report.warnings, ...(losesStoredSymbols(module, installation) ? [NEW_BUILD_ID] : [])];
  return { status: 'hardened', contents: installation.contents, report: { ...report, warnings } };
}

const NEW_BUILD_ID =
  'its image now starts lower, so it has a new build id: symbols that were stored under the old one no longer fit crash reports';

function losesStoredSymbols({ file }: Module, { output }: Installation): boolean {
  return output.frontSize > 0 && !!file.section('.gnu_debuglink') && !!buildIdOf(file);
}
