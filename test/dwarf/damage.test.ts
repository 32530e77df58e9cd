import { readFileSync } from 'node:fs';
import test from 'ava';
import { AT, TAG } from '../../src/dwarf/format/constants.js';
import { Diagnostics } from '../../src/dwarf/diagnostics.js';
import type { Entry } from '../../src/dwarf/format/entry.js';
import type { DebugInfo, DebugType } from '../../src/dwarf/types.js';
import { UnitSet } from '../../src/dwarf/format/unit-set.js';
import { ElfFile } from '../../src/elf/file.js';
import { CLANG, classOf, compile, open, type Opened, run, SHAPES, spell, symbolsOf, testWith } from './programs.js';

const path = compile('g++', '-g -O2', SHAPES);
const symbols = symbolsOf(path);

function damaged(program: string, damage: (file: ElfFile) => void): Opened {
  const bytes = readFileSync(program);
  damage(new ElfFile(bytes));
  return open(program, { allowPartialDwarf: true }, bytes);
}

function contents(file: ElfFile, name: string): Buffer {
  return file.contentsOf(file.section(name)!);
}

/** A top-level entry of main.cc. */
function entryNamed(file: ElfFile, name: string): Entry {
  const { root } = new UnitSet(file, new Diagnostics(() => undefined)).units[0];
  return root.children().find((entry) => entry.name === name)!;
}

function retype(entry: Entry, type: Entry): void {
  const reference = Buffer.alloc(4);
  reference.writeUInt32LE(entry.number(AT.type)!);
  const bytes = entry.unit.section.read(entry.unit.sectionOffset + entry.offset, entry.size);
  bytes.writeUInt32LE(type.offset, bytes.indexOf(reference));
}

/** Recurses into parts without a guard, as callers do. */
function explore(type: DebugType | undefined, pointersLeft = 1): unknown {
  if (type?.kind === 'pointer') return pointersLeft > 0 && explore(type.target, pointersLeft - 1);
  if (type?.kind === 'array') return explore(type.element, pointersLeft);
  if (type?.kind === 'function') return type.returnType;
  if (type?.kind !== 'class') return type;
  const parts = [...type.bases, ...type.fields].map((part) => explore(part.type, pointersLeft));
  return [parts, type.mangledName, type.isLocal, type.isPolymorphic, type.templateArguments, type.virtualMethods];
}

function askEverything(info: DebugInfo, names: ReadonlyMap<string, number>): unknown[] {
  const answers = [...info.classes()].map((type) => explore(type));
  for (const [name, address] of names) {
    answers.push(explore(info.globalAt(address)?.type), explore(info.globalNamed(name)), info.lineAt(address));
    answers.push(explore(info.functionNamed(name)?.returnType));
    for (const found of info.functionsAt(address)) {
      answers.push(found.parameters, found.callTargetAt(address));
      answers.push(found.inlinedAt(address).map(({ owner }) => explore(owner)));
      answers.push(found.variablesAt(address).map(({ type }) => explore(type)));
    }
  }
  return answers;
}

test('a unit of an unknown version costs only that unit', (t) => {
  const { info, warnings } = damaged(path, (file) => contents(file, '.debug_info').writeUInt16LE(9, 4));
  t.deepEqual(info!.functionsAt(symbols.get('main')!), []);
  t.is(info!.functionsAt(symbols.get('plainC')!)[0].name, 'plainC');
  t.regex(warnings.join('\n'), /^a DWARF unit has an unsupported version.*$/);
});

test('a unit whose entries lose step is not believed at all', (t) => {
  const { info, warnings } = damaged(path, (file) => {
    const { unit, offset } = entryNamed(file, 'measure');
    contents(file, '.debug_info')[unit.sectionOffset + offset] = 0;
  });
  t.is(info!.globalNamed('handle'), undefined);
  t.deepEqual(info!.functionsAt(symbols.get('main')!), []);
  t.is(spell(info!.globalNamed('disputed')), 'Disputed');
  t.is(spell(info!.globalNamed('current')), 'app::Shape*');
  t.is(warnings.length, 1);
});

test('a length beyond the section leaves nothing to read', (t) => {
  const { info, warnings } = damaged(path, (file) => contents(file, '.debug_info').writeUInt32LE(0x7fffffff));
  t.is(info, undefined);
  t.regex(warnings[0], /damaged \.debug_info: it is cut short/);
});

test('a typedef of itself is an unknown type', (t) => {
  const { info, warnings } = damaged(path, (file) => retype(entryNamed(file, 'Handle'), entryNamed(file, 'Handle')));
  t.is(spell(info!.globalNamed('handle')), 'unknown');
  t.regex(warnings.join(), /cycle/);
});

test('a class that derives from itself has no layout', (t) => {
  const { info, warnings } = damaged(path, (file) => {
    const widget = entryNamed(file, 'Widget');
    retype(
      widget.children().find(({ tag }) => tag === TAG.inheritance)!,
      widget,
    );
  });
  const widget = classOf(info!.globalNamed('widget'));
  t.deepEqual([widget.bases, widget.fields, widget.isPolymorphic], [[], [], undefined]);
  t.regex(warnings.join(), /cycle/);
});

test('damaged location lists and line tables leave the types', (t) => {
  const { info, warnings } = damaged(path, (file) => {
    for (const name of ['.debug_loclists', '.debug_line']) contents(file, name).fill(0x7f);
  });
  const address = symbols.get('in_measure')!;
  const [measure] = info!.functionsAt(address);
  t.deepEqual([measure.variablesAt(address), info!.lineAt(address)], [[], undefined]);
  t.is(spell(measure.parameters[0]), 'app::Shape*');
  t.is(warnings.length, 2);
});

function fuzz(program: string, rounds: number): { warned: number; repeated: number } {
  const names = symbolsOf(program);
  let state = 1;
  const random = (limit: number): number => (state = (state * 48271) % 0x7fffffff) % limit;
  const counts = { warned: 0, repeated: 0 };
  for (let round = 0; round < rounds; round++) {
    const { info, warnings } = damaged(program, (file) => {
      const sections = file.sections.filter(({ name }) => name.startsWith('.debug_'));
      const bytes = random(2) ? contents(file, '.debug_info') : file.contentsOf(sections[random(sections.length)]);
      for (let count = random(4); count >= 0; count--) bytes[random(bytes.length)] = [0, 0xff, random(256)][random(3)];
    });
    if (info) askEverything(info, names);
    if (warnings.length > 0) counts.warned++;
    if (new Set(warnings).size < warnings.length) counts.repeated++;
  }
  return counts;
}

for (const [compiler, flags] of [
  ['g++', '-g -O2'],
  ['g++', '-gdwarf-4 -O2 -fdebug-types-section'],
  [CLANG, '-g -O2'],
]) {
  testWith(compiler)(`survives random damage to the output of ${compiler} ${flags}`, (t) => {
    const { warned, repeated } = fuzz(compile(compiler, flags, SHAPES), 150);
    t.true(warned > 30);
    t.is(repeated, 0);
  });
}

for (const method of ['zlib', 'zstd'].filter((name) => run('objcopy', '--help').includes(name))) {
  test(`survives random damage to sections compressed with ${method}`, (t) => {
    run('objcopy', `--compress-debug-sections=${method}`, path, `${path}.${method}`);
    t.true(fuzz(`${path}.${method}`, 50).warned > 10);
  });
}
