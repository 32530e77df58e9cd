// Puts the plan into the file. Three segments are added, in the order in which their contents become known: the
// memory that the init routine seals, the code, and the constant tables.
import type { Analysis } from '../analysis/analysis.js';
import type { Checkpoint } from '../calls/model.js';
import { DT, HEADER_SIZE, PAGE, PF, PT, RELOCATION_SIZE, SYMBOL_SIZE, WORD } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import { DynamicTableWriter } from '../elf/write/dynamic-table.js';
import { addRelocations } from '../elf/write/imports.js';
import { LoaderTables } from '../elf/write/loader-tables.js';
import { type Block, Output } from '../elf/write/output.js';
import { addUnwindRecords, findRoom } from '../elf/write/unwind-index.js';
import { encodeRecords } from '../elf/write/unwind-records.js';
import { headerAddress, writeElf } from '../elf/write/writer.js';
import type { Policy } from '../options.js';
import { buildOf } from '../runtime/build-name.js';
import { CheckCatalogue } from '../runtime/tables/checks.js';
import { chooseHook, HOOK_TAGS, type HookKind, PreinitArray } from '../runtime/start-up/hooks.js';
import { completeManifest, draftManifest, type Manifest } from '../runtime/manifest.js';
import { Relaxations } from '../runtime/relaxations.js';
import { addSealedMemory, type SealedMemory } from '../runtime/start-up/sealed-memory.js';
import { siteEntryOf, writeSiteTable } from '../runtime/tables/site-table.js';
import { findFirstLink } from '../runtime/start-up/static-loader.js';
import { TableImage } from '../runtime/tables/table-image.js';
import { TableWriter } from '../runtime/tables/writer.js';
import type { ByteSource } from '../support/byte-source.js';
import type { Range } from '../support/collections.js';
import { type AddedCode, layOutCode } from './added-code.js';
import type { PlannedCall } from '../patch/plan.js';
import { checksOf } from '../patch/steps.js';

/** The hardened file, and what the read-back needs to know of it. */
export interface Installation {
  readonly contents: ByteSource;
  readonly output: Output;
  readonly catalogue: CheckCatalogue;
  readonly added: AddedCode;
}

const CODE_ALIGNMENT = 64;

/** `calls` and `findings` are for the manifest. */
export function install(
  analysis: Analysis,
  policy: Policy,
  calls: Manifest['calls'],
  findings: Pick<Manifest, 'build' | 'targets'> = {},
): Installation {
  return new Installer(analysis, policy).install({ calls, ...findings });
}

class Installer {
  private readonly module: Module;
  private readonly output: Output;
  private readonly image = new TableImage();
  private readonly checkpoints: readonly Checkpoint[];
  private readonly relaxations: Relaxations;
  private readonly catalogue: CheckCatalogue;
  private readonly hook: HookKind;
  private dynamic: DynamicTableWriter | undefined;
  private preinit: PreinitArray | undefined;
  private readonly isPinned = (address: number): boolean => this.analysis.code.isReferredTo(address);

  constructor(
    private readonly analysis: Analysis,
    private readonly policy: Policy,
  ) {
    const module = (this.module = analysis.module);
    this.output = new Output(module.file);
    this.checkpoints = analysis.patches.flatMap(checksOf).map(({ checkpoint }) => checkpoint);
    this.relaxations = new Relaxations(analysis.code, analysis.sets.hierarchy, policy);
    const demands = this.checkpoints.map(({ demand }) => demand);
    this.catalogue = new CheckCatalogue(module, analysis.sets, demands, this.relaxations, this.image);
    this.hook = chooseHook(module, policy, this.isPinned);
  }

  install(findings: Pick<Manifest, 'calls' | 'build' | 'targets'>): Installation {
    const { module, output, image, catalogue, policy } = this;
    const sealed = this.addWritableSegment();
    const [added, text] = this.addCodeSegment(sealed);

    output.beginSegment(PF.R, WORD);
    const config = output.nextAddress(WORD);
    const records = encodeRecords(added.code.rows, added.code.address);
    const room = findRoom(module, records, this.isPinned);
    if (room) image.offerRoom({ start: room.unused.start - config, end: room.unused.end - config });
    const tables = new TableWriter(module, image, sealed, config);
    const sites = this.fillTables(tables, added, config);
    const spare = image.spareBytes();
    if (spare.length > 0) output.addSectionAt('.vtv.tables.spare', room!.unused.start, spare);
    const covered = [
      ...module.memory.code,
      extent(text.address, text.size),
      extent(config, image.size),
      ...(spare.length > 0 ? [extent(room!.unused.start, spare.length)] : []),
    ];
    image.configure({ manifest: image.addText(draftManifest({ policy, ...findings, ...sites, covered })) });
    const tableBlock = output.addSection('.vtv.tables', image.size, WORD);
    addUnwindRecords(module, output, records, room);
    const symbolCount = this.linkIn(sealed, added);

    tables.writeSettings(policy, {
      elfHeader: headerAddress(output),
      segments: output.segmentTableAddress ?? headerAddress(output) + HEADER_SIZE,
      firstLink: findFirstLink(this.analysis.code),
      dynamicSymbolCount: symbolCount,
    });
    image.toBuffer().copy(tableBlock.bytes);
    added.code.finish().copy(text.bytes);
    text.bytes.writeBigInt64LE(BigInt(config - added.configDistance), added.configDistance - text.address);
    return { contents: completeManifest(writeElf(module, output)), output, catalogue, added };
  }

  private addWritableSegment(): SealedMemory {
    const { module, output, hook, catalogue, checkpoints } = this;
    // musl's loader gives malloc whatever a writable segment leaves of its first and last page.
    output.beginSegment(PF.R | PF.W, PAGE);
    const tags = [...HOOK_TAGS[hook], ...(module.kind === 'static executable' ? [] : [DT.RELA, DT.RELASZ, DT.RELAENT])];
    if (module.file.segment(PT.DYNAMIC)) this.dynamic = new DynamicTableWriter(module, output, tags);
    if (hook === 'preinit') this.preinit = new PreinitArray(module, output);
    return addSealedMemory(module, output, this.policy, {
      catalogue,
      importedCallbacks: checkpoints.some(
        ({ demand }) =>
          demand.strength === 'table' ||
          this.relaxations.fieldsOf(demand).heldTables ||
          this.relaxations.fieldsOf(demand).admitsHooks,
      )
        ? this.analysis.callbacks.imports
        : [],
      checkCount: checkpoints.length,
    });
  }

  /** The code's bytes are filled in last, once the tables that it refers to have their places. */
  private addCodeSegment(sealed: SealedMemory): [AddedCode, Block] {
    const { module, output, catalogue, policy } = this;
    output.beginSegment(PF.R | PF.X, CODE_ALIGNMENT);
    const environment = {
      catalogue,
      state: sealed.state,
      isTracing: policy.debug || !!policy.record,
      isStrict: policy.strict,
    };
    const added = layOutCode(
      output.nextAddress(CODE_ALIGNMENT),
      module,
      this.hook,
      this.analysis.patches,
      environment,
      policy.record ? 'record' : 'verify',
    );
    for (const edit of added.edits) output.edits.push(edit);
    output.symbols.push(...added.symbols);
    return [added, output.addSection('.vtv.text', added.code.address - added.code.origin, CODE_ALIGNMENT)];
  }

  private fillTables(
    tables: TableWriter,
    added: AddedCode,
    config: number,
  ): Pick<Manifest, 'siteEvidence' | 'evidenceNames'> {
    const { catalogue, analysis } = this;
    const guarded = new Map<Checkpoint, PlannedCall>();
    for (const planned of [...analysis.calls, ...analysis.reads].reverse())
      for (const checkpoint of planned.checkpoints) guarded.set(checkpoint, planned);
    const sites = added.siteKeys.map(([key, checkpoint]) => siteEntryOf(key, guarded.get(checkpoint)!));
    tables.writePoints(catalogue);
    if (catalogue.shadow) tables.writeShadow(catalogue.shadow);
    tables.writeStaticTables(this.relaxations.staticVtables(), analysis.functionTables);
    tables.writeFunctionTableRules(analysis.sets.hierarchy.points, analysis.callbacks, analysis.functionTables.runs);
    const calls = [...guarded.values()].map(({ call }) => call);
    tables.writeCodeNames(this.policy.omitNames ? [] : analysis.names.codeNames(calls, this.module));
    this.image.configure({ build: this.image.addText(buildOf(this.module)) });
    if (this.policy.debug) tables.writeTrace(catalogue);
    return writeSiteTable(this.image, config, sites);
  }

  /** Tells the loader of the imports, the new segments and the hook. Returns how many dynamic symbols there now are. */
  private linkIn(sealed: SealedMemory, { hook, finaliser }: AddedCode): number {
    const { module, output, preinit } = this;
    const tables = new LoaderTables(module);
    addRelocations(module, tables, [...(preinit?.fill(hook) ?? []), ...sealed.imports.relocations]);
    const values = tables.place(output, module.file.segments.length + output.segments.length, this.isPinned);
    if (values.has(DT.RELA)) values.set(DT.RELAENT, RELOCATION_SIZE);
    if (preinit) values.set(DT.PREINIT_ARRAY, preinit.block.address).set(DT.PREINIT_ARRAYSZ, preinit.block.size);
    else if (this.hook === 'init') values.set(DT.INIT, hook).set(DT.FINI, finaliser!);
    else output.entry = hook;
    this.dynamic?.write(values);
    return (tables.contentsOf(DT.SYMTAB)?.length ?? 0) / SYMBOL_SIZE;
  }
}

function extent(start: number, size: number): Range {
  return { start, end: start + size };
}
