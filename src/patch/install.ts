// Puts the plan into the file. Three segments are added, in the order in which their contents become known: the
// memory that the init routine seals, the code, and the constant tables.
import type { Analysis } from '../analysis.js';
import type { Checkpoint, VirtualCall } from '../calls/model.js';
import { DT, PAGE, PF, PT, RELOCATION_SIZE, WORD } from '../elf/constants.js';
import type { Module } from '../elf/module.js';
import { isFunction } from '../elf/symbols.js';
import { DynamicTableWriter } from '../elf/write/dynamic-table.js';
import { addRelocations } from '../elf/write/imports.js';
import { LoaderTables } from '../elf/write/loader-tables.js';
import { Output } from '../elf/write/output.js';
import { addUnwindRecords } from '../elf/write/unwind-index.js';
import { encodeRecords } from '../elf/write/unwind-records.js';
import { headerAddress, writeElf } from '../elf/write/writer.js';
import type { Policy } from '../options.js';
import { CheckCatalogue } from '../runtime/checks.js';
import { chooseHook, HOOK_TAGS, PreinitArray } from '../runtime/hooks.js';
import { IMPORTED_SYMBOLS, MAGIC, Option } from '../runtime/layout.js';
import { digestOf, type Manifest, MANIFEST_FORMAT } from '../runtime/manifest.js';
import { addSealedMemory, type SealedMemory } from '../runtime/sealed-memory.js';
import { TableImage } from '../runtime/table-image.js';
import { pointsToRegister, TableWriter } from '../runtime/tables.js';
import { unique } from '../support/collections.js';
import { VERSION } from '../version.js';
import { Label } from '../x86/emitter.js';
import { type AddedCode, layOutCode } from './added-code.js';
import { checksOf } from './steps.js';

/** The hardened file, and what the read-back needs to know of it. */
export interface Installation {
  readonly bytes: Buffer;
  readonly output: Output;
  readonly catalogue: CheckCatalogue;
  readonly added: AddedCode;
}

/** The lookup tables may have this many entries, or one for so many bytes of the file. */
const LOOKUP_BUDGET = { entries: 32 * 1024, bytesPerEntry: 80 } as const;
const CODE_ALIGNMENT = 64;
const DIGEST_PLACEHOLDER = '0'.repeat(64);

export function install(analysis: Analysis, policy: Policy, calls: Manifest['calls']): Installation {
  const { module, code: index, patches, callbacks } = analysis;
  const isPinned = (address: number): boolean => index.isReferredTo(address);
  const output = new Output(module.file);
  const image = new TableImage();
  const checkpoints = patches.flatMap(checksOf).map(({ checkpoint }) => checkpoint);
  const tableWords = Math.max(LOOKUP_BUDGET.entries, module.file.bytes.length / LOOKUP_BUDGET.bytesPerEntry);
  const catalogue = new CheckCatalogue(
    analysis.sets,
    checkpoints.map(({ demand }) => demand),
    image,
    tableWords,
  );
  const registered = pointsToRegister(catalogue);
  const hook = chooseHook(module, policy, isPinned);

  output.beginSegment(PF.R | PF.W, 2 * WORD);
  const tags = [...HOOK_TAGS[hook], ...(module.kind === 'static executable' ? [] : [DT.RELA, DT.RELASZ, DT.RELAENT])];
  const dynamic = module.file.segment(PT.DYNAMIC) && new DynamicTableWriter(module, output, tags);
  const preinit = hook === 'preinit' ? new PreinitArray(module, output) : undefined;
  const sealed = addSealedMemory(module, output, policy, {
    catalogue,
    importedCallbacks: checkpoints.some(({ demand }) => demand.strength === 'table') ? callbacks.imports : [],
    checkCount: checkpoints.length,
    ownRegistrations: registered.length,
  });

  output.beginSegment(PF.R | PF.X, CODE_ALIGNMENT);
  const config = new Label();
  const added = layOutCode(output.nextAddress(CODE_ALIGNMENT), module, hook, patches, {
    ...sealed,
    catalogue,
    config,
    isTracing: policy.debug,
  });
  const text = output.addSection('.vtv.text', added.code.address - added.code.origin, CODE_ALIGNMENT);
  for (const edit of added.edits) output.edits.push(edit);
  for (const symbol of added.symbols) output.symbols.push(symbol);

  output.beginSegment(PF.R, WORD);
  config.address = output.nextAddress(WORD);
  added.code.finish().copy(text.bytes);
  text.bytes.writeBigInt64LE(BigInt(config.address - added.configDistance), added.configDistance - text.address);
  const tables = new TableWriter(image, config.address);
  tables.writeSets(catalogue);
  tables.writeFunctionTableRules(callbacks.addresses, module.memory.linkage);
  tables.writeOwnScans(module, registered);
  if (policy.debug) tables.writeTrace(catalogue);
  const sites = writeSites(analysis, added, tables, image);
  const covered = [
    ...module.memory.code,
    { start: text.address, end: text.address + text.size },
    { start: config.address, end: config.address + image.size },
  ];
  const manifest: Manifest = {
    format: MANIFEST_FORMAT,
    version: VERSION,
    policy,
    calls,
    ...sites,
    covered,
    digest: DIGEST_PLACEHOLDER,
  };
  const manifestText = JSON.stringify(manifest);
  const manifestOffset = image.addText(manifestText);
  const tableBlock = output.addSection('.vtv.tables', image.size, WORD);

  addUnwindRecords(module, output, encodeRecords(added.code.rows, added.code.address), isPinned);
  const loaderTables = new LoaderTables(module);
  addRelocations(module, loaderTables, [...(preinit?.fill(added.hook) ?? []), ...sealed.relocations]);
  const values = loaderTables.place(output, module.file.segments.length + output.segments.length, isPinned);
  if (values.has(DT.RELA)) values.set(DT.RELAENT, RELOCATION_SIZE);
  if (preinit) values.set(DT.PREINIT_ARRAY, preinit.block.address).set(DT.PREINIT_ARRAYSZ, preinit.block.size);
  else if (hook === 'init') values.set(DT.INIT, added.hook);
  else output.entry = added.hook;
  dynamic?.write(values);

  configure(image, config.address, module, policy, sealed, headerAddress(output));
  image.configure({ manifest: manifestOffset });
  image.toBuffer().copy(tableBlock.bytes);
  const bytes = writeElf(module, output);
  const front = output.segmentTableAddress === undefined ? PAGE : 0;
  const digest = digestOf(
    covered.map(({ start, end }) => bytes.subarray(front + output.offsetOf(start)).subarray(0, end - start)),
  );
  bytes.write(
    digest,
    front + tableBlock.offset + manifestOffset + manifestText.lastIndexOf(DIGEST_PLACEHOLDER),
    'latin1',
  );
  return { bytes, output, catalogue, added };
}

function writeSites(
  analysis: Analysis,
  added: AddedCode,
  tables: TableWriter,
  image: TableImage,
): Pick<Manifest, 'siteEvidence' | 'evidenceNames'> {
  const guarded = new Map<Checkpoint, VirtualCall>();
  for (const { call, checkpoints } of analysis.calls.toReversed())
    for (const checkpoint of checkpoints) guarded.set(checkpoint, call);
  const sites = added.siteKeys.map(([returnAddress, checkpoint]) => ({
    returnAddress,
    call: guarded.get(checkpoint)!,
  }));
  sites.sort((a, b) => a.returnAddress - b.returnAddress);
  tables.writeSites(
    sites.map(({ returnAddress, call }) => ({
      returnAddress,
      address: call.address,
      functionName: analysis.names.shortNameOf(call),
    })),
  );
  const evidenceNames = unique(sites.map(({ call }) => call.evidence)).sort();
  const siteEvidence = image.addBytes(Uint8Array.from(sites, ({ call }) => evidenceNames.indexOf(call.evidence)));
  return { siteEvidence, evidenceNames };
}

function configure(
  image: TableImage,
  config: number,
  module: Module,
  policy: Policy,
  sealed: SealedMemory,
  header: number,
): void {
  const handlerNames = [IMPORTED_SYMBOLS.failureHandler, '__vtv_verify_fail'];
  const handler = module.definedSymbols().find((symbol) => isFunction(symbol) && handlerNames.includes(symbol.name));
  const failureOption = { abort: 0, trap: Option.TRAP, log: Option.LOG }[policy.onFailure];
  MAGIC.copy(image.toBuffer());
  image.configure({
    linkAddress: config,
    options: failureOption | (policy.strict ? Option.STRICT : 0) | (policy.debug ? Option.DEBUG : 0),
    elfHeader: header - config,
    failureHandler: handler ? handler.address - config : 0,
    sealedStart: sealed.start - config,
    sealedSize: sealed.end - sealed.start,
    imports: sealed.imports - config,
    importCount: sealed.importCount,
    mapVariables: sealed.mapVariables - config,
    state: sealed.state - config,
    registry: sealed.registry - config,
    registryMask: sealed.registryMask,
    loggedSites: sealed.loggedSites - config,
  });
}
