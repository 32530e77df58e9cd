// Without RTTI and symbols, a vtable is two null words and some functions, and so may a C function table be. These are
// the things that only a compiler puts into one: a pure virtual's stand-in, a thunk, and the two destructors side by side.
import { WORD } from '../../elf/constants.js';
import type { Word } from '../../elf/memory.js';
import { append, findRange, getOrCreate, mergeRanges, type Range } from '../../support/collections.js';
import { Body } from '../../x86/body.js';
import type { Callee, CodeIndex } from '../../x86/code-index.js';
import { type Form, IMMEDIATE, Op } from '../../x86/decode/forms.js';
import { isAddedTo } from '../../x86/idioms.js';
import { Register } from '../../x86/registers.js';
import { VTABLE_HEADER_SIZE } from '../abi.js';
import type { AddressPoint } from '../model.js';

const LONGEST_DESTRUCTOR = 4096;
/** How many instructions into a thunk it has moved `this`. */
const LONGEST_PROLOGUE = 12;
/** A function without a name is `operator delete` if so many destructors end in it that restore their own vptr. */
const FEWEST_DELETIONS = 4;
const TELLING_NAME = /^(__cxa_pure_virtual|_ZN.*D[012]Ev)$/;

/** What matters of a function that may be a destructor. */
interface Outline {
  readonly callees: readonly Callee[];
  /** Set if it does nothing but return, or trap. */
  readonly only: Op | undefined;
}

export class CompilerMade {
  private readonly outlines = new Map<number, Outline | undefined>();
  private readonly namelessDeleters = new Set<number | undefined>();
  private readonly tables: readonly Range[];
  private readonly mayBeFolded: boolean;

  /** `points` are the doubtful ones among `all` the tables that look like vtables. */
  constructor(
    private readonly code: CodeIndex,
    points: readonly AddressPoint[],
    all: readonly AddressPoint[],
  ) {
    this.tables = mergeRanges(
      all.map(({ address, certainSlotCount }) => ({ start: address, end: address + certainSlotCount * WORD })),
    );
    this.mayBeFolded = code.module.mayHaveFoldedCode();
    const hasName = code.module.definedSymbols().some(({ name }) => name.startsWith('_ZdlPv'));
    if (!hasName) this.learnDeleters(points);
  }

  includes(point: AddressPoint): boolean {
    const { offset, slots, certainSlotCount } = point;
    const entries = entriesOf(point);
    if (offset > 0) return [entries.at(0), entries.at(-1)].some((entry) => this.isThunk(entry, offset));
    return (
      slots.slice(0, certainSlotCount).some((word) => this.hasTellingName(word)) ||
      this.destructorSlotOf(point) < Infinity
    );
  }

  /** The first of the two, or Infinity. */
  destructorSlotOf(point: AddressPoint): number {
    const slot = entriesOf(point).findIndex((entry, at, all) => this.areDestructors(point, entry, all[at + 1]));
    return slot < 0 ? Infinity : slot;
  }

  /** A callback may have been folded into a destructor. */
  private hasTellingName(word: Word): boolean {
    if (word.kind === 'import') return TELLING_NAME.test(word.symbol.name);
    return (
      word.kind === 'address' && this.namesOf(this.code.calleeAt(word.value)).every((name) => TELLING_NAME.test(name))
    );
  }

  private learnDeleters(points: readonly AddressPoint[]): void {
    const users = new Map<number | undefined, number[]>();
    for (const point of points) {
      entriesOf(point).forEach((deleting, slot, entries) => {
        const plain = entries[slot - 1];
        if (plain === undefined || deleting === undefined || !this.restores(point, plain)) return;
        const callees = this.outlineOf(deleting)?.callees ?? [];
        const isTwin = this.restores(point, deleting) || callees.some(({ address }) => address === plain);
        const last = callees.findLast(({ neverReturns }) => !neverReturns);
        if (isTwin && last && !last.name && last.address !== plain) append(users, last.address, deleting);
      });
    }
    for (const [deleter, destructors] of users)
      if (deleter !== undefined && destructors.length >= FEWEST_DELETIONS) this.namelessDeleters.add(deleter);
  }

  /**
   * The second ends with `operator delete`. A C-style `destroy` function may do the same, so it must also restore this
   * very vptr, or do what the first does. In an abstract class it is never called, and Clang makes it a trap.
   */
  private areDestructors(point: AddressPoint, plain: number | undefined, deleting: number | undefined): boolean {
    const second = plain === undefined || deleting === undefined ? undefined : this.outlineOf(deleting);
    if (!second || plain === deleting) return false;
    if (second.only === Op.Trap) return this.restores(point, plain!);
    const deleters = second.callees.filter((callee) => this.isDeleter(callee));
    if (deleters.length === 0) return false;
    if (this.restores(point, deleting!) || second.callees.some(({ address }) => address === plain)) return true;
    if (this.isUsedAsPlainTable(point, deleting!)) return false;
    const first = this.outlineOf(plain!);
    if (first?.only === Op.Return) return true;
    // An allocator may make one function of `operator delete` and `free`.
    const isSurelyCxx = deleters.some((callee) => callee.name && !this.namesOf(callee).includes('free'));
    return isSurelyCxx && !!first?.callees.length && first.callees.every((callee) => second.callees.includes(callee));
  }

  /** Whether null words are entries of it too, or what would be the deleting destructor is in other data as well. */
  private isUsedAsPlainTable({ address, slots }: AddressPoint, deleting: number): boolean {
    // In a vtable, two null slots are the destructors.
    if (slots.slice(0, 2).every(({ kind }) => kind === 'number')) return true;
    const { module, references, pointers } = this.code;
    const takers = references.addressTaken.get(address - VTABLE_HEADER_SIZE);
    const isPointedAt = references.addressTaken.has(address) || pointers.has(address);
    if (!isPointedAt && takers.length > 0 && !takers.some((taker) => isAddedTo(module, taker))) return true;
    const isElsewhere = (location: number): boolean =>
      !findRange(this.tables, location) && !module.memory.isLinkage(location);
    return !this.mayBeFolded && pointers.get(deleting).some(isElsewhere);
  }

  private restores({ address }: AddressPoint, entry: number): boolean {
    const { code } = this;
    return [address, address - VTABLE_HEADER_SIZE].some((start) =>
      code.references.addressTaken.get(start).some((taker) => code.routineAt(taker)?.entry === entry),
    );
  }

  private isDeleter(callee: Callee): boolean {
    return this.namelessDeleters.has(callee.address) || this.namesOf(callee).some((name) => name.startsWith('_ZdlPv'));
  }

  private namesOf({ address, name }: Callee): string[] {
    const symbols = address === undefined ? [] : this.code.module.symbolsAt(address);
    return symbols.length > 0 ? symbols.map((symbol) => symbol.name) : [name ?? ''];
  }

  /** A secondary vtable's functions start by moving `this` back to the start of the whole object. */
  private isThunk(entry: number | undefined, offset: number): boolean {
    const body = this.bodyOf(entry);
    const movesBack = ({ op, second, memory }: Form, index: number): boolean =>
      second === IMMEDIATE && (op === Op.Add || op === Op.Subtract)
        ? body!.immediate(index) === (op === Op.Add ? -offset : offset) && !isOfFrame(body!.forms[index].first)
        : !!memory && !isOfFrame(memory.base) && body!.displacement(index) === -offset;
    const first = body?.forms.find(({ op }) => op !== Op.BranchTarget);
    if (first?.first === Register.Rdi && (first.op === Op.Add || first.op === Op.Subtract)) return true;
    return !!body?.forms.slice(0, LONGEST_PROLOGUE).some(movesBack);
  }

  private outlineOf(entry: number): Outline | undefined {
    return getOrCreate(this.outlines, entry, () => {
      const body = this.bodyOf(entry);
      if (!body) return undefined;
      const keepsFrame = ({ op, first }: Form): boolean =>
        op === Op.BranchTarget || ((op === Op.Push || op === Op.Pop || op === Op.Move) && first === Register.Rbp);
      const first = body.forms.find((form) => !keepsFrame(form))?.op;
      return {
        callees: body.forms.flatMap((form, index) => (form.op >= Op.Call ? (body.calleeOf(index) ?? []) : [])),
        only: first === Op.Return || first === Op.Trap ? first : undefined,
      };
    });
  }

  private bodyOf(entry: number | undefined): Body | undefined {
    // All of the PLT counts as one function.
    const routine = entry === undefined || this.code.calleeAt(entry).isLinked ? undefined : this.code.routineAt(entry);
    const isShort = routine?.parts.every(({ start, end }) => end - start <= LONGEST_DESTRUCTOR);
    return routine && isShort ? new Body(this.code, routine) : undefined;
  }
}

const isOfFrame = (register: Register): boolean => register === Register.Rsp || register === Register.Rbp;

/** The functions of this module in the slots that a table certainly has. */
export function entriesOf({ slots, certainSlotCount }: AddressPoint): (number | undefined)[] {
  return slots.slice(0, certainSlotCount).map((word) => (word.kind === 'address' ? word.value : undefined));
}
