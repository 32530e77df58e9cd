import { contains, type Range } from '../support/collections.js';
import { locationListOf, rangesOf } from './format/address-lists.js';
import { AT, TAG } from './format/constants.js';
import { RangeIndex } from './containers.js';
import type { Diagnostics } from './diagnostics.js';
import type { Entry } from './format/entry.js';
import { type Piece, readPieces } from './format/expressions.js';

export interface Scope {
  readonly ranges: readonly Range[];
  readonly inlineDepth: number;
  /** For a block, the scope around it. */
  readonly parent?: Scope;
  /** The variables that are nowhere, in any block of the same function or inlined call. */
  readonly lost: LostVariable[];
}

export interface LostVariable {
  readonly variable: Entry;
  readonly scope: Scope;
}

/** A stretch of code over which a variable stays where it is. */
export interface Residence extends Range {
  readonly variable: Entry;
  readonly scope: Scope;
  readonly pieces: readonly Piece[];
}

export interface InlinedRange extends Range {
  readonly instance: Entry;
  readonly inlineDepth: number;
}

/** What is inside a function, indexed by address. */
export interface FunctionBody {
  readonly residences: RangeIndex<Residence>;
  readonly inlined: RangeIndex<InlinedRange>;
  /** By return address. */
  readonly callSites: ReadonlyMap<number, Entry>;
}

export const EMPTY_BODY: FunctionBody = {
  residences: new RangeIndex([]),
  inlined: new RangeIndex([]),
  callSites: new Map(),
};

export function covers(scope: Scope, address: number): boolean {
  return scope.ranges.some((range) => contains(range, address));
}

/** The variables of the other branches than a scope's that have no place. */
export function lostBeside(scope: Scope): Entry[] {
  const isWithin = (inner: Scope | undefined, outer: Scope): boolean =>
    !!inner && (inner === outer || isWithin(inner.parent, outer));
  return scope.lost
    .filter((lost) => !isWithin(scope, lost.scope) && !isWithin(lost.scope, scope))
    .map(({ variable }) => variable);
}

export function readBody(subprogram: Entry, diagnostics: Diagnostics): FunctionBody {
  const residences: Residence[] = [];
  const inlined: InlinedRange[] = [];
  const callSites = new Map<number, Entry>();

  const addVariable = (variable: Entry, scope: Scope): void => {
    const everywhere = variable.block(AT.location);
    const list = everywhere
      ? scope.ranges.map((range) => ({ ...range, expression: everywhere }))
      : locationListOf(variable);
    for (const { start, end, expression } of list) {
      const pieces = readPieces(expression, variable.unit);
      if (pieces.length > 0) residences.push({ start, end, variable, scope, pieces });
    }
  };
  const addChildren = (parent: Entry, scope: Scope): void => {
    for (const child of parent.children()) {
      switch (child.tag) {
        case TAG.formal_parameter:
        case TAG.variable:
          if (child.has(AT.location)) diagnostics.attempt(undefined, () => addVariable(child, scope));
          else if (scope.parent) scope.lost.push({ variable: child, scope });
          break;
        case TAG.GNU_formal_parameter_pack:
          addChildren(child, scope);
          break;
        case TAG.lexical_block:
        case TAG.try_block:
        case TAG.catch_block:
          addChildren(child, { ...scope, ranges: rangesOf(child), parent: scope });
          break;
        case TAG.inlined_subroutine: {
          const [ranges, inlineDepth] = [rangesOf(child), scope.inlineDepth + 1];
          for (const { start, end } of ranges) inlined.push({ start, end, instance: child, inlineDepth });
          addChildren(child, { ranges, inlineDepth, lost: [] });
          break;
        }
        case TAG.call_site:
        case TAG.GNU_call_site: {
          const returnAddress = child.address(AT.call_return_pc) ?? child.address(AT.low_pc);
          if (returnAddress !== undefined) callSites.set(returnAddress, child);
          break;
        }
      }
    }
  };

  addChildren(subprogram, { ranges: rangesOf(subprogram), inlineDepth: 0, lost: [] });
  return { residences: new RangeIndex(residences), inlined: new RangeIndex(inlined), callSites };
}
