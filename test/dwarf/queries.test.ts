import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import test, { type ExecutionContext } from 'ava';
import type { Variable } from '../../src/dwarf/types.js';
import {
  CLANG,
  classOf,
  compile,
  FIXTURES,
  load,
  type Program,
  run,
  SHAPES,
  spell,
  splitFilesOf,
  testWith,
} from './programs.js';

const [RCX, RDX, RBP, RSI, RDI] = [1, 2, 5, 6, 7];
const MEASURE = '_Z7measurePN3app5ShapeER5NamediP6Shared';

const BUILDS: [compiler: string, flags: string, linker?: string][] = [
  ['g++', '-O0 -g'],
  ['g++', '-O2 -g -gvariable-location-views=incompat5'],
  ['g++', '-O1 -gdwarf-2 -no-pie'],
  ['g++', '-O3 -gdwarf-4 -fdebug-types-section'],
  ['g++', '-O2 -g -gdwarf64 -fdebug-types-section'],
  ['g++', '-O2 -g -flto'],
  ['g++', '-O2 -gdwarf-4 -gsplit-dwarf'],
  ['g++', '-O2 -gdwarf-5 -gsplit-dwarf -fdebug-types-section'],
  ['g++', '-O2 -gdwarf-5 -gsplit-dwarf -gdwarf64'],
  [CLANG, '-O2 -gdwarf-4 -gsplit-dwarf -fdebug-types-section -ffunction-sections'],
  [CLANG, '-O2 -gdwarf-5 -gsplit-dwarf -fsplit-dwarf-inlining'],
  [CLANG, '-O0 -g'],
  [CLANG, '-O2 -g -ffunction-sections'],
  [CLANG, '-O2 -gdwarf-4 -ffunction-sections -fdebug-types-section'],
  [CLANG, '-O3 -g -gdwarf64 -fdebug-types-section'],
  [CLANG, '-O2 -g -flto -fuse-ld=lld-16', 'ld.lld-16'],
];

function checkAll(t: ExecutionContext, program: Program, isOptimised: boolean): void {
  checkClasses(t, program);
  checkGlobals(t, program);
  checkFunctions(t, program);
  checkInlining(t, program);
  (isOptimised ? checkRegisters : checkStackSlots)(t, program);
  t.deepEqual(program.warnings, []);
}

for (const [compiler, flags, linker] of BUILDS) {
  testWith(compiler, linker ?? 'ld')(`reads the output of ${compiler} ${flags}`, (t) => {
    checkAll(t, load(compile(compiler, flags, SHAPES)), !flags.includes('-O0'));
  });
}

testWith('dwz')('follows references into the supplementary file that dwz makes', (t) => {
  const [path, other] = ['-O2 -g', '-O1 -g'].map((flags) => compile('g++', flags, SHAPES));
  run('dwz', '-m', `${path}.common`, '-r', path, other);
  t.regex(run('readelf', '-SW', path), /gnu_debugaltlink/);
  checkAll(t, load(path), true);
});

for (const [compiler, flags, packer] of [
  ['g++', '-gdwarf-4 -fdebug-types-section', 'dwp'],
  ['g++', '-gdwarf-5', 'llvm-dwp-16'],
  [CLANG, '-gdwarf-4', 'llvm-dwp-16'],
  [CLANG, '-gdwarf-5 -fdebug-types-section', 'llvm-dwp-16'],
]) {
  testWith(compiler, packer)(`reads what ${packer} packs of ${compiler} ${flags}`, (t) => {
    const path = compile(compiler, `-O2 -gsplit-dwarf ${flags}`, SHAPES);
    const parts = splitFilesOf(path);
    run(packer, '-o', `${path}.dwp`, ...parts);
    for (const part of parts) rmSync(part);
    checkAll(t, load(path), true);
  });
}

for (const [compiler, flags] of [
  ['g++', '-g'],
  ['g++', '-O2 -g -flto'],
  ['g++', '-gdwarf-4 -fdebug-types-section'],
  [CLANG, '-g -fstandalone-debug'],
]) {
  testWith(compiler)(`tells which classes are returned like C structures, with ${compiler} ${flags}`, (t) => {
    const { info } = load(compile(compiler, flags, ['results.cc']));
    const { fields } = classOf(info.globalNamed('results'));
    const trivial = fields.filter(({ type }) => classOf(type).isTrivialForCalls).map(({ name }) => name);
    t.deepEqual(trivial, ['plain', 'constructed', 'converted', 'derived']);
  });
}

test('leaves a class undefined if its definitions disagree', (t) => {
  const { info } = load(compile('g++', '-g', SHAPES));
  t.like(classOf(info.globalNamed('opaque')), { name: 'Disputed', isDefined: false, isPolymorphic: undefined });
  t.is(classOf(info.globalNamed('disputed')).fields[0].name, 'shape');
});

for (const [compiler, flags] of [
  ['g++', '-O2 -g'],
  ['g++', '-O2 -gdwarf-4'],
  [CLANG, '-O2 -g'],
]) {
  testWith(compiler)(`gives the target of a call compiled by ${compiler} ${flags}`, (t) => {
    const { info, address } = load(compile(compiler, flags, SHAPES));
    const [scoped] = info.functionsAt(address('in_block'));
    const targets = Array.from({ length: 16 }, (_, back) => scoped.callTargetAt(address('in_block') - back)?.name);
    t.deepEqual(targets.filter(Boolean), ['makeShape']);
  });
}

function checkClasses(t: ExecutionContext, { info }: Program): void {
  const shape = classOf(info.globalNamed('handle'));
  t.like(shape, { name: 'app::Shape', mangledName: 'N3app5ShapeE', size: 24, isDefined: true, isPolymorphic: true });
  t.is(shape, classOf(info.globalNamed('current')), 'a declaration leads to the definition in another unit');
  t.deepEqual(
    shape.fields.map(({ name, offset, type }) => `${name} ${offset} ${spell(type)}`),
    ['id 8 scalar4', 'next 16 app::Shape*'],
  );
  t.deepEqual(
    shape.virtualMethods.map(({ slot, linkageName, returnType }) => `${slot} ${linkageName} ${spell(returnType)}`),
    ['2 _ZNK3app5Shape4areaEv scalar4', '3 _ZN3app5Shape5cloneEv app::Shape*'],
  );
  t.deepEqual(
    classOf(info.globalNamed('widget')).bases.map((base) => [base.type.name, base.offset, base.vbaseOffsetSlot]),
    [
      ['app::Shape', 0, undefined],
      ['Named', 24, undefined],
      ['Shared', undefined, -24],
    ],
  );
  t.like(classOf(info.globalNamed('either')), { isUnion: true, isPolymorphic: false, isLocal: false });
  const box = classOf(info.globalNamed('box'));
  t.deepEqual(box.templateArguments.map(spell), ['app::Shape*']);
  t.is(spell(box.fields[0].type), 'app::Shape*[48 bytes]');
  t.deepEqual([...info.classes()].map(({ mangledName, size, isLocal }) => `${mangledName} ${size} ${isLocal}`).sort(), [
    '15OnlyVirtualBase 24 false',
    '5Named 8 false',
    '6Shared 16 false',
    '6Widget 56 false',
    'N12_GLOBAL__N_14ImplE 32 true',
    'N12_GLOBAL__N_14ImplE 56 true',
    'N3app5ShapeE 24 false',
  ]);
}

function checkGlobals(t: ExecutionContext, { info, address }: Program): void {
  const named = ['method', 'field', 'factory', '_ZN3app5Shape4lastE', 'last', 'hidden', 'cache', 'main'];
  t.deepEqual(
    named.map((name) => spell(info.globalNamed(name))),
    ['app::Shape::*()', 'app::Shape::*', 'app::Shape*()*', 'app::Shape*', 'none', 'none', 'none', 'none'],
  );
  t.like(info.globalAt(address('widget') + 55), { type: { name: 'Widget' }, offset: 55 });
  t.not(spell(info.globalAt(address('widget') + 56)?.type), 'Widget');
  t.is(spell(info.globalAt(address('_ZZ6cachedvE5cache'))?.type), 'app::Shape*');
  t.is(spell(info.globalAt(address('_ZN3app5Shape4lastE'))?.type), 'app::Shape*');
  t.is(spell(info.globalAt(address('_ZL6hidden'))?.type), 'Named*');
  t.is(info.globalAt(address('main')), undefined);
}

function checkFunctions(t: ExecutionContext, { info, address }: Program): void {
  const [measure, ...others] = info.functionsAt(address('in_measure'));
  t.deepEqual(others, []);
  t.like(measure, { name: 'measure', linkageName: MEASURE, language: 'c++', isExternal: true });
  t.deepEqual(measure.parameters.map(spell), ['app::Shape*', 'Named*', 'scalar4', 'Shared*']);
  t.like(info.functionsAt(address('plainC'))[0], { name: 'plainC', language: 'c' });
  const [constructor] = info.functionsAt(address('_ZN6WidgetC1Ei'));
  t.deepEqual(constructor.parameters.map(spell), ['Widget*', 'scalar4']);
  t.like(constructor, { isConstructorOrDestructor: true, owner: { name: 'Widget' } });
  t.is(spell(info.functionNamed('_Z9makeShapei')?.returnType), 'app::Shape*');
  t.is(spell(info.functionNamed('plainC')?.returnType), 'scalar4');
  t.is(info.functionNamed('makeShape'), undefined);
  t.deepEqual(info.functionsAt(address('widget')), []);

  const file = join(FIXTURES, 'main.cc');
  const line = readFileSync(file, 'utf8').split('\n').indexOf('  MARK(in_measure);') + 1;
  t.deepEqual(info.lineAt(address('in_measure')), { file, line });
  t.is(info.lineAt(address('widget')), undefined);
}

function variablesAt({ info, address }: Program, symbol: string): Variable[] {
  return info.functionsAt(address(symbol))[0].variablesAt(address(symbol));
}

function checkInlining(t: ExecutionContext, program: Program): void {
  const mark = program.address('in_guard');
  const frames = program.info.functionsAt(mark)[0].inlinedAt(mark);
  t.deepEqual(
    frames
      .map(({ name, owner, isConstructorOrDestructor }) => [name, owner?.name, isConstructorOrDestructor])
      .slice(0, 2),
    [
      ['outer', undefined, false],
      ['guardedArea', undefined, false],
    ],
  );
  t.like(frames[2], { isConstructorOrDestructor: true, owner: { name: 'Guard' } });
  const guarded = variablesAt(program, 'in_guard').find(({ name }) => name === 'guarded');
  t.like(guarded, { inlineDepth: 2, inScope: true, isParameter: true });
  t.is(spell(guarded?.type), 'app::Shape*');
  t.true(variablesAt(program, 'in_block').some(({ name, inScope }) => name === 'made' && inScope));
  t.false(variablesAt(program, 'after_block').some(({ name, inScope }) => name === 'made' && inScope));
  t.like(variablesAt(program, '_ZNK3app5Shape4areaEv')[0], { name: 'this', isParameter: true, inlineDepth: 0 });
}

function checkRegisters(t: ExecutionContext, program: Program): void {
  const { info, address } = program;
  t.deepEqual(
    variablesAt(program, MEASURE).map(({ name, location }) => [name, location]),
    Object.entries({ shape: RDI, named: RSI, scale: RDX, shared: RCX }).map(([name, register]) => [
      name,
      { kind: 'register', register },
    ]),
  );
  t.like(variablesAt(program, '_Z4both4Pair'), [
    { name: 'pair', pieceOffset: 0, pieceSize: 8, location: { kind: 'register', register: RDI } },
    { name: 'pair', pieceOffset: 8, pieceSize: 8, location: { kind: 'register', register: RSI } },
  ]);
  const [measure] = info.functionsAt(address(MEASURE));
  const later = Array.from({ length: 64 }, (_, offset) => measure.variablesAt(address(MEASURE) + offset)).flat();
  t.like(
    later.find(({ name, location }) => name === 'shape' && location.kind === 'entry-value'),
    { location: { register: RDI, offset: 0 } },
  );
}

function checkStackSlots(t: ExecutionContext, program: Program): void {
  const { frameBase } = program.info.functionsAt(program.address('in_measure'))[0];
  t.true(frameBase?.kind === 'cfa' || frameBase?.register === RBP);
  // The prologue stores the first argument, and the canonical frame address is 16 bytes above rbp.
  const range = [`--start-address=${program.address(MEASURE)}`, `--stop-address=${program.address('in_measure')}`];
  const stored = -Number(/%rdi,-(0x\w+)\(%rbp\)/.exec(run('objdump', '-d', ...range, program.path))?.[1]);
  t.like(variablesAt(program, 'in_measure')[0], {
    name: 'shape',
    location: { kind: 'memory', base: 'frame', offset: frameBase?.kind === 'cfa' ? stored - 16 : stored },
  });
}
