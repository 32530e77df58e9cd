import { STT } from '../elf/constants.js';
import { frameAddressAt, isEntryFrame } from '../elf/frame-rules.js';
import type { Word } from '../elf/memory.js';
import type { Module } from '../elf/module.js';
import { AddressIndex, type SharedAddressIndex } from '../support/address-index.js';
import { getOrCreate, unique } from '../support/collections.js';
import { NumberList } from '../support/number-list.js';
import { compact } from '../support/numbers.js';
import { SortedAddresses } from '../support/sorted-addresses.js';
import { discoverParts } from './discovery/discover.js';
import { findGaps, findParts, type Part } from './functions.js';
import { readRelativeTables } from './jump-tables.js';
import { PartTable, type SharedParts, Trait } from './part-table.js';
import { type PartFacts, References, type SharedReferences } from './references.js';
import { pltTarget, savesContext } from './idioms.js';
import { mayHaveThunks, thunkRegister } from './mitigations.js';
import type { Register } from './registers.js';
import { ReservedBytes } from './reserved-bytes.js';

/** A function with all its parts. */
export interface Routine {
  readonly entry: number;
  /** In address order. */
  readonly parts: readonly Part[];
  readonly isDecodable: boolean;
  readonly hasIndirectBranch: boolean;
  /** True if it has one that is no switch. */
  readonly hasIndirectCall: boolean;
  readonly readsBelowPointer: boolean;
}

/** The result of the scan, which other threads read instead of scanning. */
export interface SharedIndex {
  readonly references: SharedReferences;
  readonly pointers: SharedAddressIndex;
  readonly parts: SharedParts;
  readonly gaps: readonly (Part & PartFacts)[];
}

/** Where a direct call really goes. */
export interface Callee {
  /** Its address, if this module defines it. */
  readonly address: number | undefined;
  readonly name: string | undefined;
  /** True if the call passes through the PLT or the GOT, and so obeys the calling convention in full. */
  readonly isLinked: boolean;
  /** For a retpoline, or another thunk that stands for an indirect jump, the register with the target. */
  readonly retpolineRegister: Register | undefined;
  readonly neverReturns: boolean;
  /** True for `setjmp` and its kin. */
  readonly returnsTwice: boolean;
  /** For an IFUNC, the function that chooses it. */
  readonly resolver: number | undefined;
}

/** Whether a callee is `operator new`, whose result holds no object yet. Placement `new` allocates nothing. */
export function isAllocator(callee: Callee | undefined): boolean {
  return /^_Zn[wa]m(?!Pv)/.test(callee?.name ?? '');
}

/** Only names that the C and C++ standards or POSIX reserve: any other, such as `err`, may be the program's own. */
const NEVER_RETURNS = new RegExp(
  '^(abort|exit|_exit|_Exit|quick_exit|pthread_exit|_?(sig)?longjmp|__longjmp_chk|_Unwind_Resume' +
    '|__(stack_chk|assert|assert_perror|fortify|chk)_fail|__clang_call_terminate|_ZSt9terminatev' +
    '|__cxa_(throw|rethrow|bad_cast|bad_typeid|call_unexpected|call_terminate|throw_bad_array_new_length)' +
    '|_ZN?St(3__1)?\\d+(__throw_|__glibcxx_assert_fail|rethrow_exception).*)$',
);

const RETURNS_TWICE = /^(_{0,2}(sig)?setjmp|(get|swap)context|vfork)$/;

/** `push r10; push r9; push r8` */
const PRESERVE_MOST_PROLOGUE = Buffer.from('415241514150', 'hex');
/** In bytes: `endbr64`, a frame pointer, and the pushes of the registers that every function keeps. */
const LONGEST_FRAME_SETUP = 20;
const NOP = 0x90;
const DIRECT_CALL = 0xe8;
/** The jump comes first, after `endbr64`, or after that and mold's load of the entry's number. */
const PLT_JUMP_OFFSETS = [0, 4, 10];

/** A module's code as a whole: its functions, and every way into them. */
export class CodeIndex {
  readonly references: References;
  readonly reserved: ReservedBytes;
  readonly routines: Routine[] = [];
  /** What belongs to no function and is no padding: data, or code that could not be followed. */
  readonly gaps: readonly (Part & PartFacts)[];
  /** By address, the words of data that point at it. */
  readonly pointers: AddressIndex;
  readonly pointerLocations: readonly number[];
  /** By table, the targets of each position-independent jump table. */
  readonly relativeTables = new Map<number, number[]>();
  hasRetpolines = false;
  /** True if some function follows Clang's `preserve_most` or `preserve_all`, under which even r10 is callee-saved. */
  readonly usesPreserveMost: boolean;
  private readonly table = new PartTable();
  /** By the position of a part. */
  private routineOf: (Routine | undefined)[] = [];
  private readonly callers = new Map<number, readonly number[]>();
  private readonly callees = new Map<number, Callee>();
  private readonly linkedCallees = new Map<number, Callee>();
  /** Every code address that something other than a jump within its own part may lead to. */
  private readonly entrances: SortedAddresses;

  /** With `skipsCode` nothing is decoded, and the module seems to have no functions. */
  constructor(
    readonly module: Module,
    { skipsCode = false, shared }: { skipsCode?: boolean; shared?: SharedIndex } = {},
  ) {
    this.reserved = new ReservedBytes(module);
    this.references = new References(module, shared?.references);
    this.pointers = new AddressIndex(shared?.pointers);
    this.pointerLocations = module.memory.pointerLocations();
    for (const location of shared ? [] : this.pointerLocations) {
      const target = module.memory.addressAt(location);
      if (target !== undefined) this.pointers.add(target, location);
    }
    if (shared) this.table.adopt(findParts(module), shared.parts);
    this.gaps = shared?.gaps ?? (skipsCode ? [] : this.scanCode());
    if (!skipsCode) this.noteRetpolineUsers();
    this.usesPreserveMost = !skipsCode && this.hasPreserveMostPrologue();
    this.groupParts();
    this.entrances = this.collectEntrances();
  }

  share(): SharedIndex {
    const { references, pointers, table, gaps } = this;
    return { references: references.share(), pointers: pointers.share(), parts: table.share(), gaps };
  }

  partAt(address: number): Part | undefined {
    const position = this.table.positionAt(address);
    return position < 0 ? undefined : this.table.parts[position];
  }

  routineAt(address: number): Routine | undefined {
    const position = this.table.positionAt(address);
    return position < 0 ? undefined : this.routineOf[position];
  }

  entrancesIn(part: Part): readonly number[] {
    return this.entrances.within(part.start, part.end);
  }

  /** The targets of all the position-independent jump tables that a part may use. */
  relativeTargetsOf(part: Part): number[] {
    return (this.table.tableCandidates.get(part) ?? []).flatMap((table) => this.relativeTables.get(table) ?? []);
  }

  /** Whether any instruction or pointer names an address. */
  isReferredTo(address: number): boolean {
    const { calls, jumps, addressTaken, read } = this.references;
    return [calls, jumps, addressTaken, read, this.pointers].some((targets) => targets.has(address));
  }

  /** The direct calls and tail calls of a function, also those that go through its PLT entry. */
  callersOf(entry: number): readonly number[] {
    let callers = this.callers.get(entry);
    if (!callers)
      this.callers.set(entry, (callers = this.branchesTo(entry).flatMap((from) => this.callersThrough(from, entry))));
    return callers;
  }

  /** The callers of the PLT entry that a branch is part of, or else the branch itself. `target` is unset for an import. */
  callersThrough(branch: number, target?: number): number[] {
    const stub = this.pltEntryAround(branch, target);
    return stub === undefined ? [branch] : this.branchesTo(stub);
  }

  /** Some functions, and their callers up to `depth` calls away. */
  withCallers(routines: readonly (Routine | undefined)[], depth: number): Set<Routine> {
    const found = new Set<Routine>();
    for (let level = routines; level.length > 0; depth--) {
      const added = unique(level).filter((each): each is Routine => !!each && !found.has(each));
      for (const routine of added) found.add(routine);
      level = depth > 0 ? added.flatMap(({ entry }) => this.callersOf(entry)).map((call) => this.routineAt(call)) : [];
    }
    return found;
  }

  /** The start of the PLT entry that a branch to `target` is part of, if it is. */
  pltEntryAround(branch: number, target: number | undefined): number | undefined {
    const offset = this.module.file.offsetOf(branch)!;
    if (this.module.file.bytes[offset] === DIRECT_CALL) return undefined;
    return PLT_JUMP_OFFSETS.map((distance) => branch - distance).find((start) => this.isPltEntryOf(start, target));
  }

  calleeAt(target: number): Callee {
    let callee = this.callees.get(target);
    if (!callee) {
      const isNamed = this.module.symbolsAt(target).some(({ size }) => size > 0);
      const linked = isNamed ? undefined : pltTarget(this.module, target);
      callee = linked ? this.linkedCallee(linked) : this.describeCallee(target, undefined, false);
      this.callees.set(target, callee);
    }
    return callee;
  }

  /** What the large code model calls by way of a whole-word number: an address, or a distance from the GOT. */
  farCalleeOf(number: number): Callee | undefined {
    const { memory } = this.module;
    const target = memory.isPositionIndependent ? (this.references.gotAddress ?? NaN) + number : number;
    return memory.isCode(target) ? this.calleeAt(target) : this.calleeThrough(target);
  }

  /** What a branch through the word at `entry` reaches, if the loader fills that in. */
  calleeThrough(entry: number): Callee | undefined {
    const { memory } = this.module;
    if (!memory.isLinkage(entry)) return undefined;
    return getOrCreate(this.linkedCallees, entry, () => this.linkedCallee(memory.wordAt(entry)));
  }

  linkedCallee(word: Word): Callee {
    if (word.kind === 'address') return this.describeCallee(word.value, word.symbol?.name, true);
    if (word.kind === 'unknown')
      return this.describeCallee(undefined, this.nameOfChoice(word.resolver), true, word.resolver);
    return this.describeCallee(undefined, word.kind === 'import' ? word.symbol.name : undefined, true);
  }

  /** A resolver bears the names of what it chooses. Of the C library's, the standard one is the shortest. */
  private nameOfChoice(resolver: number | undefined): string | undefined {
    const symbols = resolver === undefined ? [] : this.module.symbolsAt(resolver);
    const names = symbols.flatMap(({ type, name }) => (type === STT.GNU_IFUNC ? name : []));
    return names.sort((a, b) => a.length - b.length).at(0);
  }

  /** Returns the gaps. */
  private scanCode(): (Part & PartFacts)[] {
    const { module } = this;
    this.addParts(findParts(module));
    const undescribed = findGaps(module, this.table.parts);
    const discovered = discoverParts(this, undescribed);
    this.addParts(discovered);
    const gaps: (Part & PartFacts)[] = [];
    for (const gap of discovered.length > 0 ? findGaps(module, this.table.parts) : undescribed) {
      const facts = this.references.scan(gap);
      if (facts.codeSize > 0) gaps.push({ ...gap, ...facts });
    }
    return gaps;
  }

  private addParts(parts: readonly Part[]): void {
    this.table.add(parts, (part) => this.references.scan(part));
    this.callees.clear();
    this.linkedCallees.clear();
  }

  private describeCallee(
    address: number | undefined,
    symbol: string | undefined,
    isLinked: boolean,
    resolver?: number,
  ): Callee {
    const name = symbol ?? (address === undefined ? undefined : this.module.symbolsAt(address).at(0)?.name);
    const part = address === undefined ? undefined : this.partAt(address);
    return {
      address,
      name,
      isLinked,
      resolver,
      retpolineRegister: address !== undefined && this.hasRetpolines ? thunkRegister(this.module, address) : undefined,
      neverReturns:
        (!!name && NEVER_RETURNS.test(name)) || (!isLinked && !!part && !this.table.has(part, Trait.MayLeave)),
      returnsTwice:
        (!!name && RETURNS_TWICE.test(name)) || (address !== undefined && savesContext(this.module, address)),
    };
  }

  private branchesTo(target: number): number[] {
    return this.references.calls.get(target).concat(this.references.jumps.get(target));
  }

  private isPltEntryOf(start: number, entry: number | undefined): boolean {
    if (start === entry || !(this.references.calls.has(start) || this.references.jumps.has(start))) return false;
    const callee = this.calleeAt(start);
    return callee.isLinked && callee.address === entry;
  }

  /** Pushes in that order also pass stack arguments, so they must open a function. */
  private hasPreserveMostPrologue(): boolean {
    const { file, memory } = this.module;
    return memory.code.some(({ start, end }) => {
      const code = file.bytesAt(start, end - start, 'code');
      for (let at = -1; (at = code.indexOf(PRESERVE_MOST_PROLOGUE, at + 1)) >= 0;)
        if (start + at - (this.partAt(start + at)?.start ?? 0) <= LONGEST_FRAME_SETUP) return true;
      return false;
    });
  }

  private noteRetpolineUsers(): void {
    const { calls, jumps } = this.references;
    this.hasRetpolines = mayHaveThunks(this.module);
    if (!this.hasRetpolines) return;
    for (const target of [...calls.keys, ...jumps.keys]) {
      const sources = [...calls.get(target), ...jumps.get(target)];
      // An inlined retpoline is its own first call.
      const thunks = sources.length === 1 && Math.abs(target - sources[0]) < 32 ? [target, sources[0]] : [target];
      if (thunks.every((thunk) => thunkRegister(this.module, thunk) === undefined)) continue;
      for (const source of sources) {
        const part = this.partAt(source);
        if (part) this.table.note(part, Trait.IndirectBranch | Trait.IndirectCall);
      }
    }
  }

  /** Joins the parts that jump into each other's middle, or to a part that no call could enter. */
  private groupParts(): void {
    const { table } = this;
    /** Of the parts that do not stand alone. */
    const groups = new Map<Part, Part[]>();
    const groupOf = (part: Part): Part[] => groups.get(part) ?? [part];
    const join = (from: Part | undefined, target: number): void => {
      const to = this.partAt(target);
      if (!from || !to || from === to || (groups.has(from) && groups.get(from) === groups.get(to))) return;
      // Data beside a function may decode as a jump into it. What an unwind record describes, it describes whole.
      if ((from.frame && to.foundAs) || (from.foundAs && to.frame)) return;
      if (target === to.start ? !this.isFragment(to) : this.calleeAt(target).isLinked) return;
      const [smaller, larger] = [groupOf(from), groupOf(to)].sort((a, b) => a.length - b.length);
      for (const part of [larger[0], ...smaller]) groups.set(part, larger);
      larger.push(...smaller);
    };
    for (const target of this.references.jumps.keys) {
      for (const source of this.references.jumps.get(target)) join(this.partAt(source), target);
    }
    for (const [part, candidates] of table.tableCandidates) {
      for (const [address, targets] of readRelativeTables(this, part, candidates)) {
        this.relativeTables.set(address, targets);
        for (const target of targets) if (this.isFragment(this.partAt(target))) join(part, target);
      }
    }
    this.routineOf = table.parts.map(() => undefined);
    table.parts.forEach((part, position) => this.routineOf[position] ?? this.addRoutine(groupOf(part)));
  }

  private addRoutine(parts: Part[]): void {
    const { table } = this;
    if (parts.length > 1) parts.sort((a, b) => a.start - b.start);
    const traits = parts.reduce((all, part) => all | table.traitsOf(part), 0);
    const routine: Routine = {
      entry: compact((parts.length > 1 ? this.mainPart(parts) : parts[0]).start),
      parts,
      isDecodable: !(traits & Trait.Undecodable),
      hasIndirectBranch: !!(traits & Trait.IndirectBranch),
      hasIndirectCall: !!(traits & Trait.IndirectCall),
      readsBelowPointer: !!(traits & Trait.ReadsBelowPointer),
    };
    this.routines.push(routine);
    for (const part of parts) this.routineOf[table.positionOf(part)] = routine;
  }

  private mainPart(parts: readonly Part[]): Part {
    const whole = parts.filter((part) => !this.isFragment(part));
    const { calls, jumps, addressTaken } = this.references;
    const isCalled = ({ start }: Part): boolean => calls.has(start);
    const isTaken = ({ start, foundAs }: Part): boolean =>
      !!foundAs && (this.pointers.has(start) || addressTaken.has(start));
    return (
      whole.find(isCalled) ??
      whole.find(isTaken) ??
      whole.find(({ start }) => !jumps.has(start)) ??
      whole.at(0) ??
      parts[0]
    );
  }

  /** Whether only a jump can enter a part. */
  isFragment(part: Part | undefined): boolean {
    if (!part) return false;
    const { table } = this;
    if (!table.has(part, Trait.Fragment | Trait.Whole))
      table.note(part, this.isCold(part) ? Trait.Fragment : Trait.Whole);
    return table.has(part, Trait.Fragment);
  }

  /** It is named as a cold part, or starts with a frame already on the stack. */
  private isCold(part: Part): boolean {
    if (this.references.calls.has(part.start)) return false;
    if (part.foundAs) return part.foundAs === 'fragment';
    if (this.module.symbolsAt(part.start).some(({ name }) => /\.cold(\.\d+)?$/.test(name))) return true;
    if (pltTarget(this.module, part.start + 16) ?? pltTarget(this.module, part.start + 32)) return false;
    // A landing pad cannot lie at offset zero, so GCC puts a `nop` first, and describes the frame only after it.
    const start = part.start + Number(this.module.file.bytes[part.offset] === NOP);
    return !!part.frame && !isEntryFrame(frameAddressAt(this.module.file, part.frame, start));
  }

  private collectEntrances(): SortedAddresses {
    const { module, references } = this;
    const entrances = new NumberList();
    entrances.push(module.file.headers.entry);
    const add = (addresses: Iterable<number>): void => {
      for (const address of addresses) if (module.memory.isCode(address)) entrances.push(address);
    };
    for (const map of [references.calls, references.jumps, references.addressTaken, this.pointers]) add(map.keys);
    for (const targets of this.relativeTables.values()) add(targets);
    add(module.dynamicSymbols.map((symbol) => symbol.address));
    return new SortedAddresses(entrances);
  }
}
