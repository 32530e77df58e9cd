// Describes an emulated process for the model. It goes by symbols and by what the program noted when it ran natively,
// never by the rewriter's analysis.
import { DT, PF, PT, R_X86_64, STT, WORD } from '../../src/elf/constants.js';
import type { LoadedModule, Procedure, Process, Region, Vtable } from '../../src/runtime/model.js';
import { contains } from '../../src/support/collections.js';
import type { LinuxProcess } from '../emulator/linux.js';
import type { Image } from '../emulator/loader.js';

/** The classes that each address point serves, by `placeName`. */
export type Notes = ReadonlyMap<string, readonly string[]>;

export const placeName = (symbol: string, offset: number) => `${symbol}+${offset}`;
export const isVtableSymbol = (name: string) => /^_ZT[VC]/.test(name);

const LINKAGE_SECTIONS = ['.got', '.got.plt', '.dynamic', '.init_array', '.fini_array'];
/** The fixture takes the address of `puts`, and the start-up files that of `__cxa_finalize`. */
const CALLBACKS_OF_LIBC = ['puts', '__cxa_finalize'];

export class Description implements Process {
  /** The words of static vtables that a test has changed. */
  readonly overwritten = new Set<number>();
  private readonly described = new Map<Image, LoadedModule>();

  constructor(
    private readonly process: LinuxProcess,
    private readonly notes: Notes,
    /** Only the rewriter can say these. */
    private readonly families: ReadonlyMap<string, string> = new Map(),
  ) {}

  get modules(): LoadedModule[] {
    return this.process.images.map((image) => this.of(image));
  }

  of(image: Image): LoadedModule {
    if (!this.described.has(image)) this.described.set(image, this.describe(image));
    return this.described.get(image)!;
  }

  wordAt(address: number): number | undefined {
    const { memory } = this.process;
    const isReadable = memory.flagsAt(address) & memory.flagsAt(address + WORD - 1) & PF.R;
    return isReadable ? Number(BigInt.asIntN(64, memory.read(address))) : undefined;
  }

  resemblesVtable(address: number): boolean {
    const [offsetToTop, typeinfo] = [this.wordAt(address - 2 * WORD), this.wordAt(address - WORD)];
    if (address % WORD !== 0 || offsetToTop !== (offsetToTop! | 0) || this.countCodePointers(address) === 0)
      return false;
    // Two null words are no header where they follow a real one, or belong to the loader.
    const isAfterHeader = this.modules.some(({ vtables }) =>
      vtables.some(({ addressPoint, classes }) => classes && addressPoint === address - 2 * WORD),
    );
    const startsGot = this.process.images.some(
      ({ bias, binary }) => bias + binary.dynamic.get(DT.PLTGOT)! === address - 3 * WORD,
    );
    const startsWithOffset = this.wordAt(this.wordAt(address - 5 * WORD) ?? 0) === undefined;
    if (startsGot || (isAfterHeader && !startsWithOffset)) return false;
    return typeinfo === 0 || this.wordAt(typeinfo!) !== undefined;
  }

  isPristine(address: number): boolean {
    const isForged = ({ bias, binary }: Image) =>
      [`${binary.name}_data_table`, `${binary.name}_bss_table`].some((name) => {
        const table = binary.symbols.get(name);
        return table && contains({ start: table.address, end: table.address + table.size }, address - bias);
      });
    return !this.overwritten.has(address) && !this.process.images.some(isForged);
  }

  private describe(image: Image): LoadedModule {
    const { bias, binary } = image;
    const sections = binary.file.sections.filter(({ name }) => LINKAGE_SECTIONS.includes(name));
    const tables = [...binary.symbols.values()].filter(({ name }) => /_(constant|writable)_table$/.test(name));
    const runtime = binary.name.startsWith('libc.')
      ? 'C library'
      : binary.name.startsWith('libstdc++') && 'C++ library';
    const taken = binary.relocations.filter(
      ({ type, symbolIndex }) => symbolIndex !== 0 && type !== R_X86_64.JUMP_SLOT,
    );
    const libc = this.process.images.find((each) => each.binary.name.startsWith('libc.'))!;
    const imports = taken
      .map(({ symbolIndex }) => binary.dynamicSymbols[symbolIndex].name)
      .filter((name) => CALLBACKS_OF_LIBC.includes(name));
    const copies = binary.relocations
      .filter(
        ({ type, symbolIndex }) => type === R_X86_64.COPY && isVtableSymbol(binary.dynamicSymbols[symbolIndex].name),
      )
      .map(({ address, symbolIndex }) => ({ start: address, end: address + binary.dynamicSymbols[symbolIndex].size }));
    const relro = binary.file.segment(PT.GNU_RELRO);
    const needs = this.process.images.filter((each) => binary.dynamic.neededLibraries.includes(each.binary.name));
    return {
      kind: runtime || (binary.file.section('.vtable_map_vars') ? 'hardened' : 'plain'),
      regions: regionsOf(image),
      vtables: [...binary.symbols.values()]
        .filter(({ name }) => isVtableSymbol(name))
        .flatMap(({ name, address, size }) => this.vtablesIn(name, bias + address, size))
        .map((vtable) =>
          Object.assign(vtable, {
            family: this.families.get(`${binary.name} ${vtable.addressPoint - bias}`),
            isCopy: copies.some((copy) => contains(copy, vtable.addressPoint - WORD - bias)),
          }),
        ),
      functionTables: tables.map(({ address, size }) => ({ start: bias + address, end: bias + address + size })),
      linkage: [...sections.map(({ address, size }) => ({ start: address, end: address + size })), ...copies].map(
        ({ start, end }) => ({ start: bias + start, end: bias + end }),
      ),
      procedures: runtime ? [] : this.proceduresOf(image),
      importedCallbacks: ['free', ...imports].map((name) => libc.addressOf(name)),
      constantImports: taken
        .filter(
          ({ address }) => relro && contains({ start: relro.address, end: relro.address + relro.memorySize }, address),
        )
        .map(({ address }) => this.wordAt(bias + address)!)
        .filter((target) => !contains(image, target)),
      needs: needs.map((each) => this.of(each)),
    };
  }

  private vtablesIn(symbol: string, start: number, size: number): Vtable[] {
    const vtables: Vtable[] = [];
    for (let offset = 2 * WORD; offset <= size; offset += WORD) {
      const addressPoint = start + offset;
      const noted = this.notes.get(placeName(symbol, offset));
      const hasRtti = this.isTypeinfo(this.wordAt(addressPoint - WORD)!);
      if (!hasRtti && !noted && !(offset === 2 * WORD && symbol.includes('Abstract'))) continue;
      const countAll = () => this.countCodePointers(addressPoint);
      vtables.push({
        addressPoint,
        classes: hasRtti ? (noted ?? []) : undefined,
        slotCount: this.countCodePointers(addressPoint, start + size),
        // Without RELRO, what follows may be a variable.
        get apparentSlotCount() {
          return countAll();
        },
      });
    }
    // A construction vtable group leaves out some parts.
    const wholeClasses = symbol.startsWith('_ZTV') ? vtables.flatMap(({ classes }) => classes ?? []) : undefined;
    return vtables.map((vtable) => Object.assign(vtable, { wholeClasses }));
  }

  /** Of the words in a vtable, only that one points to data. */
  private isTypeinfo(word: number): boolean {
    return this.wordAt(word) !== undefined && !this.isCode(word);
  }

  private isCode(address: number): boolean {
    return this.process.images.some(({ bias, binary }) =>
      binary.file.sections.some(
        ({ name, address: start, size }) =>
          /^\.(text|plt|init|fini)\b/.test(name) && contains({ start, end: start + size }, address - bias),
      ),
    );
  }

  /** Null words count where code follows them. */
  private countCodePointers(start: number, end = Infinity): number {
    let count = 0;
    for (let at = start; at < end; at += WORD) {
      const word = this.wordAt(at);
      if (word !== undefined && this.isCode(word)) count = (at - start) / WORD + 1;
      else if (word !== 0) break;
    }
    return count;
  }

  private proceduresOf({ bias, binary }: Image): Procedure[] {
    const hasRtti = [...binary.symbols.keys()].some((name) => /^_ZTI.*Abstract/.test(name));
    return [...binary.symbols.values()].flatMap(({ name, address, size, type }): Procedure[] => {
      const extent = { start: bias + address, end: bias + address + size };
      if (type !== STT.FUNC) return [];
      if (name.startsWith('callback_')) return [{ ...extent, use: 'callback' }];
      if (name === 'only_called') return [{ ...extent, use: 'none' }];
      return hasRtti && name.includes('Abstract5first') ? [{ ...extent, use: 'method' }] : [];
    });
  }
}

function regionsOf({ bias, binary: { file } }: Image): Region[] {
  const region = (kind: Region['kind'], address: number, size: number) => ({
    kind,
    start: bias + address,
    end: bias + address + size,
  });
  const relro = file.segment(PT.GNU_RELRO);
  return [
    ...(relro ? [region('constant', relro.address, relro.memorySize)] : []),
    ...file.loads.flatMap(({ flags, address, fileSize, memorySize }) =>
      flags & PF.W
        ? [region(relro ? 'variable' : 'unprotected', address, fileSize), region('variable', address, memorySize)]
        : [region(flags & PF.X ? 'code' : 'constant', address, memorySize)],
    ),
  ];
}
