// Compares the class of each of our checks with the one that -fvtable-verify picks for the same call.
import { basename } from 'node:path';
import type { Report, SiteReport } from '../../src/report/model.js';
import { append } from '../../src/support/collections.js';
import { demangle } from '../../src/support/demangle.js';
import type { DumpedClass, VerifiedCall, VtvRecord } from './vtv-dumps.js';

/** From the closest agreement to none. */
export const RELATIONS = ['same', 'wider', 'narrower', 'unrelated', 'no class'] as const;
export type Relation = (typeof RELATIONS)[number];

export interface Comparison {
  readonly relation: Relation;
  readonly theirClass: string;
  readonly theirSetSize: number;
}

export class Vtv {
  private readonly classes: ReadonlyMap<string, DumpedClass>;
  private readonly callsByLine = new Map<string, VerifiedCall[]>();
  private readonly setSizes = new Map<string, number>();
  /** RTTI does not show that an empty base has no vptr, so a check of ours may name one. */
  private readonly plainBases = new Map<string, string[]>();

  /** `report` supplies the address points that survived linking; the polymorphic hierarchy is the compiler's own. */
  constructor(records: readonly VtvRecord[], report: Report) {
    this.classes = new Map(records.flatMap(({ classes }) => Object.entries(classes)));
    for (const call of records.flatMap(({ calls }) => calls)) append(this.callsByLine, lineKey(call, call.slot), call);
    for (const { mangledName, vtables, bases } of report.classes) {
      const baseNames = bases.flatMap(({ id }) => (id === null ? [] : report.classes[id].mangledName));
      this.plainBases.set(
        mangledName,
        baseNames.filter((base) => !this.classes.has(base)),
      );
      for (const type of [mangledName, ...this.basesOf(mangledName)])
        this.setSizes.set(type, (this.setSizes.get(type) ?? 0) + vtables.length);
    }
  }

  /**
   * The classes that VTV may have picked for a site. There are several where one function inlines the same line for
   * different types. Where inlining differs between the two builds, the line counts only if it always has one class.
   */
  candidatesFor({ source, slot, function: functionName }: SiteReport, column: number): string[] {
    const onLine = (source && this.callsByLine.get(lineKey(source, slot))) ?? [];
    const inColumn = onLine.filter((call) => call.column === column);
    const calls = inColumn.length > 0 ? inColumn : onLine;
    const inFunction = calls.filter(
      ({ symbol }) => withoutClones(demangle(symbol.split('.')[0])) === withoutClones(functionName ?? ''),
    );
    const types = [...new Set((inFunction.length > 0 ? inFunction : calls).map(({ type }) => type))];
    return inFunction.length > 0 || types.length === 1 ? types : [];
  }

  /** With the closest of the candidates. */
  compare(ours: readonly string[], candidates: readonly string[]): Comparison {
    const comparisons = candidates.map((theirs) => ({
      relation: this.relate(ours, theirs),
      theirClass: this.classes.get(theirs)?.name ?? theirs,
      theirSetSize: this.setSizes.get(theirs) ?? 0,
    }));
    return comparisons.sort((a, b) => RELATIONS.indexOf(a.relation) - RELATIONS.indexOf(b.relation))[0];
  }

  private relate(ours: readonly string[], theirs: string): Relation {
    if (ours.length === 0) return 'no class';
    if (ours.length === 1 && ours[0] === theirs) return 'same';
    const above = [theirs, ...this.basesOf(theirs)].flatMap((type) => [type, ...(this.plainBases.get(type) ?? [])]);
    if (ours.some((type) => above.includes(type))) return 'wider';
    return ours.some((type) => this.basesOf(type).includes(theirs)) ? 'narrower' : 'unrelated';
  }

  private basesOf(type: string): readonly string[] {
    return this.classes.get(type)?.bases ?? [];
  }
}

function lineKey({ file, line }: { file: string; line: number }, slot: number): string {
  return `${basename(file)}:${line} ${slot}`;
}

function withoutClones(name: string): string {
  return name.replace(/ \[clone .*/, '');
}
