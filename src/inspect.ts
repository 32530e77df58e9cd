// Looks at a file, and builds nothing.
import { analyse } from './analysis.js';
import { recoverHierarchy } from './classes/hierarchy.js';
import { ValidSets } from './classes/sets.js';
import { ET } from './elf/constants.js';
import { ElfFile } from './elf/file.js';
import { Module } from './elf/module.js';
import { loadRelocatable } from './elf/relocatable.js';
import { type AnalysisOptions, DEFAULT_POLICY } from './options.js';
import { buildReport, describeHierarchy, numberClasses } from './report/build.js';
import { type Report, REPORT_VERSION } from './report/model.js';
import { readManifest } from './runtime/manifest.js';
import { InputError } from './support/errors.js';
import { VERSION } from './version.js';
import { CodeIndex } from './x86/code-index.js';

/** The report that `harden` would give. Of an object file, it has only the classes and vtables. */
export async function inspect(input: Uint8Array, options: AnalysisOptions = {}): Promise<Report> {
  const file = new ElfFile(Buffer.from(input.buffer, input.byteOffset, input.byteLength));
  if (file.headers.type === ET.REL) return { ...reportClasses(loadRelocatable(file)), kind: 'object' };
  const module = new Module(file.bytes);
  if (readManifest(file)) throw new InputError('already hardened, so its calls no longer show: inspect the original');
  return buildReport(await analyse(module, options), DEFAULT_POLICY);
}

function reportClasses(module: Module): Report {
  const hierarchy = recoverHierarchy(new CodeIndex(module));
  const { classes, vtables } = describeHierarchy(new ValidSets(hierarchy), numberClasses(hierarchy.ownClasses()), []);
  return {
    version: REPORT_VERSION,
    toolVersion: VERSION,
    kind: module.kind,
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
