// Reads GCC's dumps of a compilation with -fvtable-verify. Classes go by their mangled names.

export interface VerifiedCall {
  /** The symbol of the function that holds the call, after inlining. */
  readonly symbol: string;
  readonly file: string;
  readonly line: number;
  readonly column: number;
  readonly slot: number;
  /** The class against whose set the vptr is verified. */
  readonly type: string;
}

export interface DumpedClass {
  readonly name: string;
  /** Direct and indirect. */
  readonly bases: readonly string[];
}

export interface VtvRecord {
  readonly calls: readonly VerifiedCall[];
  readonly classes: Readonly<Record<string, DumpedClass>>;
}

const SSA_NAME = /[\w.$]*_\d+\b/g;

/** The dump is in SSA form, so each call's target leads back to the verifications that it was loaded through. */
export async function readVerifiedCalls(dump: AsyncIterable<string>): Promise<VerifiedCall[]> {
  const calls: VerifiedCall[] = [];
  let symbol = '';
  let statements: string[] = [];
  for await (const line of dump) {
    if (line.startsWith(';; Function ')) [symbol, statements] = [/\(\*?([^\s(]+), funcdef_no/.exec(line)![1], []];
    else if (line === '}') calls.push(...callsIn(symbol, statements));
    else if (!line.includes('# DEBUG')) statements.push(line);
  }
  return calls;
}

function callsIn(symbol: string, statements: readonly string[]): VerifiedCall[] {
  const definitions = new Map<string, string>();
  for (const statement of statements) {
    const [, name, value] = /^ +(?:# )?(\S+) = (.*)$/.exec(statement.replace(/\[\S+:\d+:\d+\] /g, '')) ?? [];
    if (name) definitions.set(name, value);
  }
  return statements.flatMap((statement) => {
    const [, file, line, column, target, slot] =
      /^ +\[(\S+):(\d+):(\d+)\] .*OBJ_TYPE_REF\(([^;]+);.*?->(\d+)B?\) \(/.exec(statement) ?? [];
    if (!target) return [];
    const place = { symbol, file, line: Number(line), column: Number(column), slot: Number(slot) };
    return verifiedTypes(target, definitions).map((type) => ({ ...place, type }));
  });
}

function verifiedTypes(target: string, definitions: ReadonlyMap<string, string>): string[] {
  const types = new Set<string>();
  const reached = new Set([target]);
  for (const name of reached) {
    const value = definitions.get(name) ?? '';
    const type = /^\w*__VLTVerifyVtablePointer\w* \(&_ZN4_VTVI(\w+)E12__vtable_mapE/.exec(value)?.[1];
    if (type) types.add(type);
    // What lies behind a vptr that was not verified belongs to other calls.
    else if (!value.includes('_vptr.')) for (const operand of value.match(SSA_NAME) ?? []) reached.add(operand);
  }
  return [...types];
}

/** Only classes that have a vptr. */
export async function readClassDump(dump: AsyncIterable<string>): Promise<Record<string, DumpedClass>> {
  const mangledNames = new Map<string, string>();
  const classes: Record<string, DumpedClass> = {};
  let [previous, bases] = ['', new Set<string>()];
  const found: [mangled: string, name: string, bases: Set<string>][] = [];
  for await (const line of dump) {
    if (previous.startsWith('Vtable for '))
      mangledNames.set(previous.slice('Vtable for '.length), /::_ZTV(\w+): \d+ entries$/.exec(line)?.[1] ?? '');
    if (line.startsWith('Class ')) {
      const name = line.slice('Class '.length);
      bases = new Set();
      if (mangledNames.has(name)) found.push([mangledNames.get(name)!, name, bases]);
    }
    const subobject = /^ *(?!\s|primary-for)(.*) \(0x\w+\) (?:\d|alternative-path)/.exec(line)?.[1];
    if (subobject && mangledNames.has(subobject)) bases.add(mangledNames.get(subobject)!);
    previous = line;
  }
  for (const [mangled, name, all] of found)
    classes[mangled] = { name, bases: [...all].filter((base) => base !== mangled) };
  return classes;
}
