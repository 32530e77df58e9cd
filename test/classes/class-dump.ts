// What GCC says of a program's classes, read from the output of -fdump-lang-class.

export interface DumpedClass {
  name: string;
  /** Undefined if it has no vptr. */
  mangledName?: string;
  isEmpty: boolean;
  layout: Subobject;
}

export interface Subobject {
  /** The dump's own handle for it. */
  id: string;
  type: DumpedClass;
  /** Within the complete object. */
  offset: number;
  isVirtual: boolean;
  bases: Subobject[];
}

export interface DumpedPoint {
  /** Of the vtable group. */
  symbol: string;
  /** From that symbol. */
  distance: number;
  owner: DumpedClass;
  /** Of the subobject within the owner. */
  offset: number;
  serves: DumpedClass[];
}

export function readClassDump(text: string): { classes: DumpedClass[]; points: DumpedPoint[] } {
  const paragraphs = text.split('\n\n').map((paragraph) => paragraph.trim().split('\n'));
  const classes = new Map<string, DumpedClass>();
  for (const [heading, ...lines] of paragraphs) {
    if (heading.startsWith('Class ')) readClass(heading.slice('Class '.length), lines, classes);
  }

  const groups = paragraphs.flatMap(([heading, declaration, ...entries]) => {
    const complete = /^Vtable for (.*)/.exec(heading)?.[1];
    const top = complete ? classes.get(complete)!.layout : underConstruction(heading, classes);
    if (!top) return [];
    const symbol = /(_ZT[VC]\w+): \d+ entries$/.exec(declaration)![1];
    if (complete) top.type.mangledName = symbol.slice('_ZTV'.length);
    return [{ symbol, top, entries }];
  });
  return { classes: [...classes.values()], points: groups.flatMap(pointsOf) };
}

/** The subobjects are listed depth first. A virtual base is spelt out once, and then named as an "alternative-path". */
function readClass(name: string, lines: string[], classes: Map<string, DumpedClass>) {
  const known = new Map<string, Subobject>();
  const rows = lines.flatMap((line) => {
    const match = /^(\S.*) \((0x\w+)\) (\d+|alternative-path)(.*)$/.exec(line);
    return match ? [{ name: match[1], id: match[2], offset: Number(match[3]), flags: match[4].split(' ') }] : [];
  });
  const next = (): Subobject => {
    const { name, id, offset, flags } = rows.shift()!;
    if (Number.isNaN(offset)) return known.get(id)!;
    const type = classes.get(name)!;
    const subobject: Subobject = { id, type, offset, isVirtual: flags.includes('virtual'), bases: [] };
    known.set(id, subobject);
    subobject.bases = type.layout.bases.map(next);
    return subobject;
  };
  const { id, flags } = rows.shift()!;
  const type = { name, isEmpty: flags.includes('empty') } as DumpedClass;
  type.layout = { id, type, offset: 0, isVirtual: false, bases: [] };
  while (rows.length > 0) type.layout.bases.push(next());
  classes.set(name, type);
}

/** The heading gives the subobject's handle, unless it is a virtual base. */
function underConstruction(heading: string, classes: Map<string, DumpedClass>): Subobject | undefined {
  const [, base, id, whole] = /^Construction vtable for (.*?)(?: \((0x\w+) instance\))? in (.*)/.exec(heading) ?? [];
  if (!whole) return undefined;
  return subobjectsOf(classes.get(whole)!.layout).find((each) =>
    id ? each.id === id : each.isVirtual && each.type.name === base,
  );
}

function subobjectsOf(top: Subobject): Subobject[] {
  const found = new Set([top]);
  for (const { bases } of found) for (const base of bases) found.add(base);
  return [...found];
}

/** An address point follows each offset-to-top and typeinfo pointer, and serves the subobjects at that offset. */
function pointsOf({ symbol, top, entries }: { symbol: string; top: Subobject; entries: string[] }): DumpedPoint[] {
  return entries.flatMap((entry, index) => {
    if (!entry.includes('(& _ZTI')) return [];
    const offset = 0 - Number(/-?\d+$/.exec(entries[index - 1])![0]);
    const there = subobjectsOf(top).filter((each) => each.offset === top.offset + offset && each.type.mangledName);
    return [{ symbol, distance: parseInt(entry) + 8, owner: top.type, offset, serves: there.map(({ type }) => type) }];
  });
}
