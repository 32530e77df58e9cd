// Finds the parts of a C++ module that were written in C, such as a library that is linked in. A linker keeps each
// object file's code together, and C++ seldom goes far without a virtual method, a landing pad or a C++ name.
import type { Analysis } from '../analysis/analysis.js';
import { countUpTo, sorted } from '../support/collections.js';
import type { CodeIndex } from '../x86/code-index.js';

/** In bytes. */
const LONGEST_STRETCH_OF_CXX = 32 * 1024;
const REACH_OF_GOBJECT = 4 * 1024;
const CXX_NAME = /^(_Z|__cxa_(?!atexit|finalize)|__dynamic_cast$)/;
const GOBJECT_NAME = /^g_(type|object|signal)_/;

export class CCode {
  private readonly signsOfCxx: readonly number[];
  private readonly callsOfGObject: readonly number[];

  /** `virtualCalls` are the calls that are known to be virtual. */
  constructor({ code, sets }: Analysis, virtualCalls: readonly number[]) {
    const { module, references, routines } = code;
    const vtables = sets.hierarchy.points.filter(({ isCertain }) => isCertain);
    const symbols = [...module.dynamicSymbols, ...module.staticSymbols].filter(({ name }) => CXX_NAME.test(name));
    const ends = module.memory.code.flatMap(({ start, end }) => [start, end]);
    this.signsOfCxx = sorted([
      ...ends,
      ...virtualCalls,
      ...vtables.flatMap(({ slots }) => slots.flatMap((word) => (word.kind === 'address' ? word.value : []))),
      ...vtables.flatMap(({ address }) => references.addressTaken.get(address)),
      ...routines.flatMap(({ parts, entry }) => (parts.some(({ frame }) => frame?.exceptionTable) ? entry : [])),
      ...symbols.map(({ address }) => address),
      ...callsOf(code, CXX_NAME),
    ]);
    this.callsOfGObject = sorted(callsOf(code, GOBJECT_NAME));
  }

  /** Why an instruction seems to be C, if it does. */
  signAt(address: number): string | undefined {
    const { signsOfCxx } = this;
    const next = countUpTo(signsOfCxx, address);
    if (signsOfCxx[next] - signsOfCxx[next - 1] > LONGEST_STRETCH_OF_CXX)
      return 'it lies in a long stretch of code with no sign of C++';
    return isNear(this.callsOfGObject, address, REACH_OF_GOBJECT) ? 'the code around it uses GObject' : undefined;
  }
}

function isNear(sortedAddresses: readonly number[], address: number, distance: number): boolean {
  return countUpTo(sortedAddresses, address + distance) > countUpTo(sortedAddresses, address - distance);
}

function callsOf(code: CodeIndex, names: RegExp): number[] {
  const { calls, importsCalled } = code.references;
  return [
    ...calls.keys.flatMap((target) => (names.test(code.calleeAt(target).name ?? '') ? calls.get(target) : [])),
    ...importsCalled.keys.flatMap((index) =>
      names.test(code.module.dynamicSymbols[index].name) ? importsCalled.get(index) : [],
    ),
  ];
}
