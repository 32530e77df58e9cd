// Turns a violation into its function, source line and evidence, and the rules that would exempt it.
import { readSiteTable } from '../runtime/site-table.js';
import type { Evidence } from '../calls/knowledge.js';
import { type DebugInfo, openDebugInfo } from '../dwarf/debug-info.js';
import { Module } from '../elf/module.js';
import { isFunction } from '../elf/symbols.js';
import { inspect } from '../inspect.js';
import type { AnalysisOptions } from '../options.js';
import type { Report, SiteReport } from '../report/model.js';
import { findConfig } from '../runtime/manifest.js';
import { findRange } from '../support/collections.js';
import { demangle, demangleType } from '../support/demangle.js';
import { malformed } from '../support/errors.js';
import { hex } from '../support/numbers.js';
import { readSoundManifest } from './check.js';
import { escapeGlob } from './glob.js';
import { withoutCloneSuffix } from './ignore-list.js';
import type { Violation } from './violations.js';

export interface ExplainOptions extends Pick<AnalysisOptions, 'path' | 'debugFile'> {
  /** The program or library that the violations name, hardened or as it was before. */
  readonly module?: Uint8Array;
  /** The report that was written when it was hardened. */
  readonly report?: Report;
}

export interface Explanation {
  readonly module: string;
  readonly address: string;
  readonly count: number;
  readonly function: string | null;
  readonly source: SiteReport['source'] | null;
  readonly expected: string | null;
  readonly vptr: string;
  /** The class whose vtable the vptr points to, if it is a real one. */
  readonly found: string | null;
  /** Null if neither the module nor the report knows the site, as when they are from another build. */
  readonly evidence: Evidence | null;
  /** Lines for an ignore list. Each exempts the call; the first is the one to prefer. */
  readonly rules: readonly string[];
}

/** What a module or a report knows of one site. */
interface Facts extends Partial<Pick<SiteReport, 'function' | 'source'>> {
  readonly evidence: Evidence;
  readonly symbol?: string;
}

type Witness = (address: number) => Facts | undefined;

/** Explains the violations of one module. Throws `InputError` if `options.module` is refused. */
export async function explain(violations: readonly Violation[], options: ExplainOptions = {}): Promise<Explanation[]> {
  const witnesses = [
    ...(options.report ? [askReport(options.report)] : []),
    ...(options.module ? [await askModule(options.module, options)] : []),
  ];
  return violations.map((violation) => {
    const facts = witnesses.flatMap((witness) => witness(violation.address) ?? []);
    const known = <Key extends keyof Facts>(key: Key): NonNullable<Facts[Key]> | null =>
      facts.find((each) => each[key])?.[key] ?? null;
    const name = known('function');
    const symbol = known('symbol');
    const source = known('source');
    const functionPattern = symbol ? withoutCloneSuffix(symbol) : name;
    return {
      module: violation.module,
      address: hex(violation.address),
      count: violation.count,
      function: name ?? violation.function ?? null,
      source,
      expected: violation.expected ?? null,
      vptr: violation.vptr,
      // GCC marks the names of local classes with a star.
      found: violation.vptrClass ? demangleType(violation.vptrClass.replace(/^\*/, '')) : null,
      evidence: known('evidence'),
      // A function's name outlasts a rebuild, which an address does not.
      rules: [
        ...(functionPattern ? [`fun:${escapeGlob(functionPattern)}`] : []),
        `addr:${hex(violation.address)}`,
        ...(source ? [`src:${escapeGlob(source.file)}`] : []),
      ],
    };
  });
}

function askReport({ sites }: Report): Witness {
  const byAddress = new Map(sites.map((site) => [Number(site.address), site]));
  return (address) => byAddress.get(address);
}

async function askModule(input: Uint8Array, { path, debugFile }: ExplainOptions): Promise<Witness> {
  const module = new Module(Buffer.from(input.buffer, input.byteOffset, input.byteLength));
  const { file } = module;
  if (findConfig(file) === undefined) return askReport(await inspect(input, { path, debugFile }));
  const manifest = readSoundManifest(file);
  if (!manifest) throw malformed('record of hardening', 'it cannot be read');
  const evidences = new Map(readSiteTable(file, manifest).map(({ address, evidence }) => [address, evidence]));
  // Hardening moves no code, so the symbols and the DWARF still hold.
  const debug = openDebugInfo(file, { path, debugFile, warn: () => undefined });
  return (address) => {
    const evidence = evidences.get(address) as Evidence | undefined;
    if (!evidence) return undefined;
    const symbol = symbolAround(module, debug, address);
    return { evidence, symbol, function: symbol && demangle(symbol), source: debug?.lineAt(address) };
  };
}

function symbolAround(module: Module, debug: DebugInfo | undefined, address: number): string | undefined {
  const start = findRange(module.unwind.frames, address)?.start ?? address;
  const symbol =
    module.symbolsAt(start).find(isFunction) ??
    module
      .definedSymbols()
      .find((each) => isFunction(each) && each.address <= address && address < each.address + each.size);
  const described = symbol ? undefined : debug?.functionsAt(start).at(0);
  return symbol?.name ?? described?.linkageName ?? described?.name;
}
