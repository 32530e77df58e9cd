// Looks at a file, and builds nothing.
import { analyse } from './analysis/analysis.js';
import { withShippedSymbols } from './analysis/shipped-symbols.js';
import type { VirtualCall } from './calls/model.js';
import { CallNames } from './calls/names.js';
import { recoverHierarchy } from './classes/hierarchy.js';
import { ValidSets } from './classes/sets.js';
import { type DebugInfo, openDebugInfo } from './dwarf/debug-info.js';
import { ET } from './elf/constants.js';
import { ElfFile } from './elf/file.js';
import { Module } from './elf/module.js';
import { loadRelocatable } from './elf/relocatable.js';
import { DEFAULT_POLICY, type InspectOptions } from './options.js';
import { applyProfile } from './profile/apply.js';
import { buildReport, describeHierarchy, numberClasses } from './report/build.js';
import type { HardenedRead, HardenedSite, Inspection } from './report/inspection.js';
import { type Report, REPORT_VERSION } from './report/model.js';
import { checkElf, readSoundManifest } from './rollout/check.js';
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
export async function inspect(input: Uint8Array | ElfFile, options: InspectOptions = {}): Promise<Inspection> {
  const file = input instanceof ElfFile ? input : new ElfFile(input);
  if (file.headers.type === ET.REL) return { ...reportClasses(new CodeIndex(loadRelocatable(file))), kind: 'object' };
  const module = new Module(file);
  if (findConfig(file) !== undefined) return reportHardened(module, options);
  const analysis = await analyse(module, { ...options, mayCloseTables: options.closeTables });
  return buildReport(applyProfile(analysis, options), DEFAULT_POLICY);
}

/** Patches hide the calls from the analysis, but hardening moves no function, so symbols and DWARF still hold. */
async function reportHardened(module: Module, options: InspectOptions): Promise<Inspection> {
  const { file } = module;
  const manifest = readSoundManifest(file);
  if (!manifest) throw malformed('record of hardening', 'it cannot be read');
  const state = checkElf(file);
  const damage = state.status === 'damaged' ? state.problem : undefined;
  const warnings = damage ? [`hardened, but ${damage}`] : [];
  if (options.profile?.length || options.closeTables)
    warnings.push('--profile and --close-tables have no effect on a hardened file; inspect the original');
  const code = new CodeIndex(await withShippedSymbols(module, options, (message) => warnings.push(message)));
  const debug = openDebugInfo(file, { ...options, warn: (message) => warnings.push(message) });
  const names = new CallNames(code, debug);
  const entries = [...new Map(readSiteTable(file, manifest).map((entry) => [entry.address, entry])).values()]
    .sort((a, b) => a.address - b.address)
    .map(({ address, evidence, read, check: strength, relaxations }): HardenedSite | HardenedRead => {
      if (!module.memory.isCode(address)) throw malformed('table of sites', 'an entry matches no call');
      // Jumps to and from the trampolines tie all the patched functions together, so each part stands for itself.
      const entry = code.partAt(address)?.start ?? address;
      const call: VirtualCall = { address, entry, evidence, checkpoints: [] };
      const source = names.lineOf(call);
      return {
        ...(read && { kind: read }),
        address: hex(address),
        ...(strength !== undefined && { check: strength }),
        ...(relaxations && { relaxations }),
        evidence,
        function: names.fullNameOf(call) ?? null,
        ...(source && { source }),
      };
    });
  const sites = entries.filter((entry) => !('kind' in entry));
  const reads = entries.filter((entry) => 'kind' in entry);
  const report = reportClasses(code, debug);
  const { version, build, policy, calls, targets } = manifest;
  const { class: classed, vtable, table, skipped, unexamined, exempt, relaxed, relaxedBy } = calls;
  return {
    ...report,
    ...(build && { build }),
    policy,
    summary: {
      ...report.summary,
      checked: { class: classed, vtable, table },
      skipped,
      ...(unexamined && { unexamined }),
      ...(relaxed !== undefined && { exempt, relaxed, relaxedBy }),
      ...(targets && { targets }),
    },
    warnings,
    hardened: { toolVersion: version, ...(damage && { damage }), sites, ...(reads.length > 0 && { reads }) },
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
