// Looks at a file, and builds nothing.
import { analyse } from './analysis/analysis.js';
import type { Evidence } from './calls/model.js';
import type { ReadKind, VirtualCall } from './calls/model.js';
import { CallNames } from './calls/names.js';
import { recoverHierarchy } from './classes/hierarchy.js';
import { ValidSets } from './classes/sets.js';
import { type DebugInfo, openDebugInfo } from './dwarf/debug-info.js';
import { ET } from './elf/constants.js';
import { ElfFile } from './elf/file.js';
import { Module } from './elf/module.js';
import { loadRelocatable } from './elf/relocatable.js';
import { type AnalysisOptions, DEFAULT_POLICY } from './options.js';
import { buildReport, describeHierarchy, numberClasses } from './report/build.js';
import type { HardenedRead, HardenedSite, Inspection } from './report/inspection.js';
import { type Report, REPORT_VERSION } from './report/model.js';
import type { CallCounts } from './report/summary.js';
import { check, readSoundManifest } from './rollout/check.js';
import { findConfig } from './runtime/manifest.js';
import { readSiteTable } from './runtime/tables/site-table.js';
import { malformed } from './support/errors.js';
import { hex } from './support/numbers.js';
import { VERSION } from './version.js';
import { CodeIndex } from './x86/code-index.js';

/**
 * The report that `harden` would give. An object file shows only its classes and vtables, and a hardened file those and
 * what it records of its checks. Throws `InputError` if the input is refused.
 */
export async function inspect(input: Uint8Array, options: AnalysisOptions = {}): Promise<Inspection> {
  const file = new ElfFile(Buffer.from(input.buffer, input.byteOffset, input.byteLength));
  if (file.headers.type === ET.REL) return { ...reportClasses(new CodeIndex(loadRelocatable(file))), kind: 'object' };
  const module = new Module(file.bytes);
  if (findConfig(file) !== undefined) return reportHardened(module, options);
  return buildReport(await analyse(module, options), DEFAULT_POLICY);
}

/** Patches hide the calls from the analysis, but hardening moves no function, so symbols and DWARF still hold. */
function reportHardened(module: Module, options: AnalysisOptions): Inspection {
  const { file } = module;
  const manifest = readSoundManifest(file);
  if (!manifest) throw malformed('record of hardening', 'it cannot be read');
  const state = check(file.bytes);
  const warnings = state.status === 'damaged' ? [`hardened, but ${state.problem}`] : [];
  const code = new CodeIndex(module);
  const debug = openDebugInfo(file, { ...options, warn: (message) => warnings.push(message) });
  const names = new CallNames(code, debug);
  const entries = [...new Map(readSiteTable(file, manifest).map((entry) => [entry.address, entry])).values()]
    .sort((a, b) => a.address - b.address)
    .map(({ address, evidence, read }): HardenedSite | HardenedRead => {
      if (!module.memory.isCode(address) || typeof evidence !== 'string')
        throw malformed('table of sites', 'an entry matches no call');
      // Jumps to and from the trampolines tie all the patched functions together, so each part stands for itself.
      const entry = code.partAt(address)?.start ?? address;
      const call: VirtualCall = { address, entry, evidence: evidence as Evidence, checkpoints: [] };
      const source = names.lineOf(call);
      return {
        ...(read && { kind: read as ReadKind }),
        address: hex(address),
        evidence: call.evidence,
        function: names.fullNameOf(call) ?? null,
        ...(source && { source }),
      };
    });
  const sites = entries.filter((entry) => !('kind' in entry));
  const reads = entries.filter((entry) => 'kind' in entry);
  const report = reportClasses(code, debug);
  const { skipped, unexamined, ...checked }: CallCounts = manifest.calls;
  return {
    ...report,
    policy: manifest.policy,
    summary: { ...report.summary, checked, skipped, ...(unexamined && { unexamined }) },
    warnings,
    hardened: { toolVersion: manifest.version, sites, ...(reads.length > 0 && { reads }) },
  };
}

function reportClasses(code: CodeIndex, debug?: DebugInfo): Report {
  const hierarchy = recoverHierarchy(code, debug);
  const { classes, vtables } = describeHierarchy(new ValidSets(hierarchy), numberClasses(hierarchy.ownClasses()), []);
  return {
    version: REPORT_VERSION,
    toolVersion: VERSION,
    kind: code.module.kind,
    policy: DEFAULT_POLICY,
    summary: {
      classes: classes.length,
      vtables: vtables.length,
      checked: { class: 0, vtable: 0, table: 0 },
      skipped: 0,
      notVirtual: 0,
    },
    classes,
    vtables,
    sites: [],
    unexamined: [],
    warnings: [],
  };
}
