// Finds the functions in code that no unwind record or symbol describes. A survey gives the places where one may
// start. Each is traced in address order, and so is whatever lies between the end of one trace and the next place:
// functions that are only jumped to or never used, and cold parts. What cannot be traced stays a gap.
import type { Module } from '../../elf/module.js';
import type { AddressIndex } from '../../support/address-index.js';
import { findRange, getOrCreate } from '../../support/collections.js';
import { formAt, immediateAt } from '../decode/decoder.js';
import { endsFlow, type Form, IMMEDIATE, Op } from '../decode/forms.js';
import type { Part } from '../functions.js';
import type { References } from '../references.js';
import { fillerLength, FUNCTION_ALIGNMENT, Survey } from './survey.js';
import { type Terrain, Trace } from './trace.js';

/** What is known of a module before its gaps are looked into. */
export interface Described {
  readonly module: Module;
  readonly references: References;
  readonly pointers: AddressIndex;
  calleeAt(target: number): { readonly neverReturns: boolean };
}

interface Stretch {
  readonly start: number;
  readonly offset: number;
  end: number;
  isBalanced: boolean;
  mayRunOn: boolean;
}

/** The parts within the gaps; sorted and disjoint. */
export function discoverParts(described: Described, allGaps: readonly Part[]): Part[] {
  const { file } = described.module;
  const plts = file.sections.filter(({ name }) => /^\.i?plt/.test(name));
  const gaps = allGaps
    .filter((gap) => !isAllFiller(file.bytes, gap))
    .flatMap((gap) => plts.reduce((rest, plt) => rest.flatMap((each) => without(each, plt.address, plt.size)), [gap]));
  return gaps.length > 0 ? new Discovery(described, gaps).findParts() : [];
}

function isAllFiller(bytes: Buffer, { start, end, offset }: Part): boolean {
  const stop = offset + end - start;
  let at = offset;
  for (let length; at < stop && (length = fillerLength(bytes, at, stop)) > 0;) at += length;
  return at >= stop;
}

function without(gap: Part, address: number, size: number): Part[] {
  const start = Math.max(gap.start, address + size);
  const before = { ...gap, end: Math.min(gap.end, address) };
  return [before, { ...gap, start, offset: gap.offset + start - gap.start }].filter((part) => part.start < part.end);
}

class Discovery implements Terrain {
  readonly module: Module;
  readonly survey: Survey;
  readonly visited: Uint8Array;
  private readonly returning = new Map<number, boolean>();
  /** The addresses that are jumped to with a frame on the stack. */
  private readonly framed = new Set<number>();

  constructor(
    private readonly described: Described,
    private readonly gaps: readonly Part[],
  ) {
    this.module = described.module;
    this.survey = new Survey(this.module, gaps, described.references, described.pointers);
    this.visited = new Uint8Array((this.module.file.bytes.length >>> 3) + 1);
  }

  findParts(): Part[] {
    const { survey, module } = this;
    const stretches = this.gaps.flatMap((gap) => this.traceGap(gap));
    return stretches.map(({ start, end, offset, isBalanced }) => {
      const isPointedAt = module.memory.isPositionIndependent && survey.isEntry(start);
      const isFunction = survey.isCalled(start) || (isBalanced && (isPointedAt || !this.framed.has(start)));
      return { start, end, offset, frame: undefined, foundAs: isFunction ? 'function' : 'fragment' };
    });
  }

  mayReturn(callee: number): boolean {
    return getOrCreate(this.returning, callee, () => {
      const gap = this.survey.isCalled(callee) ? findRange(this.gaps, callee) : undefined;
      return !this.described.calleeAt(callee).neverReturns && (!gap || this.hasWayOut(gap, callee));
    });
  }

  private traceGap(gap: Part): Stretch[] {
    const { survey } = this;
    const stretches: Stretch[] = [];
    /** The last stretch with a jump that no table explains, whose labels may follow. */
    let dispatcher: Stretch | undefined;
    for (let start = this.nextStart(gap, gap.start); start < gap.end;) {
      const isData = survey.isRead(start) && !survey.isCalled(start);
      const trace = isData ? undefined : new Trace(this, gap, start);
      if (!trace || trace.isBroken) {
        dispatcher = undefined;
        start = this.nextStart(gap, survey.nextEntry(Math.max(start, (trace?.end ?? 0) - 1)));
        continue;
      }
      for (const [target, depth] of trace.exits) if (depth < 0 && Number.isFinite(depth)) this.framed.add(target);
      const { end, mayRunOn } = trace;
      const { isBalanced } = trace.stack;
      if (survey.isCalled(start)) dispatcher = undefined;
      // What no call can enter is the rest of an earlier function, if that has a call or a jump that may lead here.
      const last = stretches.at(-1);
      const resumer = last?.mayRunOn && start === this.nextStart(gap, last.end) ? last : undefined;
      const claimant = dispatcher && survey.isEntry(start) ? dispatcher : resumer;
      const owner = isBalanced || survey.isCalled(start) ? undefined : claimant;
      if (owner) {
        stretches.length = stretches.lastIndexOf(owner) + 1;
        Object.assign(owner, { end, mayRunOn });
      } else stretches.push({ start, end, offset: gap.offset + start - gap.start, isBalanced, mayRunOn });
      if (trace.hasOpenJump) dispatcher = stretches.at(-1);
      start = this.nextStart(gap, end);
    }
    return stretches;
  }

  /** Where the next code begins. A function may itself begin with what looks like filler, if something enters there. */
  private nextStart(gap: Part, from: number): number {
    const { bytes } = this.module.file;
    const bias = gap.offset - gap.start;
    let entered: number | undefined;
    let address = from;
    for (let entry = this.survey.nextEntry(from - 1); address < gap.end;) {
      if (address === entry) {
        if (this.survey.isCalled(address)) return address;
        entered = address;
        entry = this.survey.nextEntry(address);
      }
      const length = fillerLength(bytes, address + bias, Math.min(entry, gap.end) + bias);
      if (length === 0) return entered ?? address;
      // Nothing runs on through `int3`, unless into the trap that completes an assertion.
      const endsFlowHere = formAt(bytes, address + bias, gap.end + bias)?.op !== Op.Nop;
      address += length;
      if (endsFlowHere && formAt(bytes, address + bias, gap.end + bias)?.mnemonic !== 'ud2') entered = undefined;
    }
    return address;
  }

  /** Whether the code from `start` to the next function returns, or jumps to code that may. */
  private hasWayOut(gap: Part, start: number): boolean {
    const { survey } = this;
    const { bytes } = this.module.file;
    const bias = gap.offset - gap.start;
    const entry = survey.nextEntry(start);
    const end = Math.min(entry % FUNCTION_ALIGNMENT === 0 ? entry : survey.nextCalled(start), gap.end);
    let last: Form | undefined;
    for (let address = start; address < end;) {
      const form = formAt(bytes, address + bias, end + bias);
      if (!form || form.op === Op.Return) return true;
      const next = address + form.length;
      if (form.op === Op.Jump || form.op === Op.ConditionalJump) {
        const target = form.first === IMMEDIATE ? next + immediateAt(bytes, address + bias, form) : NaN;
        if (!(target >= start && target < end)) return true;
      }
      if (form.op !== Op.Nop) last = form;
      address = next;
    }
    return !last || !(endsFlow(last) || last.op === Op.Call);
  }
}
