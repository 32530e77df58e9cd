import { contains, type Range } from '../support/collections.js';
import { expressionOf, type LocatedRange, locationListOf, rangesOf } from './format/address-lists.js';
import { AT, TAG } from './format/constants.js';
import { RangeIndex } from './containers.js';
import type { Diagnostics } from './diagnostics.js';
import type { Entry } from './format/entry.js';
import { type Piece, readPieces } from './format/expressions.js';
import type { Variable } from './types.js';

export interface Scope {
  readonly ranges: readonly Range[];
  readonly inlineDepth: number;
  /** For a block, the scope around it. */
  readonly parent: Scope | undefined;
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
  /** The item of its location list, unless it has one place throughout its scope. */
  readonly item: LocatedRange | undefined;
  /** What it is there, within its scope and outside. Each is worked out when it is first asked for. */
  within: readonly Variable[] | undefined;
  outside: readonly Variable[] | undefined;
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

export function piecesOf({ variable, item }: Residence): Piece[] {
  return readPieces(item ? expressionOf(item) : variable.block(AT.location)!, variable.unit);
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
    const add = ({ start, end }: Range, item: LocatedRange | undefined): number =>
      residences.push({ start, end, variable, scope, item, within: undefined, outside: undefined });
    if (variable.block(AT.location)) for (const range of scope.ranges) add(range, undefined);
    else for (const item of locationListOf(variable)) add(item, item);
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
          addChildren(child, {
            ranges: rangesOf(child),
            inlineDepth: scope.inlineDepth,
            parent: scope,
            lost: scope.lost,
          });
          break;
        case TAG.inlined_subroutine: {
          const [ranges, inlineDepth] = [rangesOf(child), scope.inlineDepth + 1];
          for (const { start, end } of ranges) inlined.push({ start, end, instance: child, inlineDepth });
          addChildren(child, { ranges, inlineDepth, parent: undefined, lost: [] });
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

  addChildren(subprogram, { ranges: rangesOf(subprogram), inlineDepth: 0, parent: undefined, lost: [] });
  return { residences: new RangeIndex(residences), inlined: new RangeIndex(inlined), callSites };
}
