import test from 'ava';
import { DEBIAN, randomBuild, sanitizedBuild, toolsFor } from '../../scripts/generate/build.js';
import { generateProgram, sourceFiles } from '../../scripts/generate/program.js';
import { tryProgram } from '../../scripts/generate/trial.js';
import { scratchFolder, testWith } from '../support/process.js';
import { linkerFlags, llvmTool } from '../support/toolchains.js';

const RARE_TRAPS = [
  1036, // mold folds a function into a virtual method, and drops its name
  1477, // a variable describes the object that is later built in another's place
  2103, // an exported callback is an alias of a virtual method
  2278, // a loop's cursor seems to reach the next array
  2352, // the typeinfo of a pointer lies just before a vtable without RTTI
  2415, // a global gets a local's address before the local is made
  2555, // a callee builds another object in a local's place
  3072, // a C table follows the null destructors of an abstract class
  3132, // a helper calls another module's constructor through the GOT
  3180, // an unhardened program's linker folds a tiny callback into a virtual method
  3227, // a direct call of a covariant thunk
  3347, // an unhardened module's linker folds an exported callback into a virtual method
  4048, // a loop that builds one array seems to build the next
  6071, // mold's safe folding spares the virtual functions, and drops the names of the rest
  6239, // a callee rebuilds an object through a stub that leads to its constructor
  7020, // a class with a nested one looks like a namespace
  7060, // GCC merges two methods with covariant results
  7646, // another module calls a function that was folded into a virtual method
];
const SEEDS = [
  ...Array.from({ length: 16 }, (_, index) => index + 1),
  ...RARE_TRAPS,
  900343, // gold's safe folding merges two callees, and `strip` leaves the name of the wrong one
  920204, // a pointer is passed on the stack, through a copy of rsp
  921756, // a caller keeps a value in a scratch register, across a function that reads a vptr and calls nothing
  921877, // an object is rebuilt through a pointer that has been moved by a byte, and back
  923199, // a record is passed by value, in slots that an earlier call gave to a long double
  925570, // a hidden virtual method is folded into an exported function, whose name alone survives `strip`
  926200, // the same without RTTI, where another module calls that function on a C handle
  927057, // an object is rebuilt, and reached through a virtual base of its virtual base
  927441, // a static array is filled through the address of its end
  928461, // a private function whose parameter Clang has replaced is folded into a public one
  931259, // a large static array ends just before another variable's guard
  961017, // a pointer is passed on the stack, where a later call's record is copied to
  970454, // a pointer is passed on the stack by a function that does arithmetic with its frame's address
  981030, // a static union's object gives way to a C handle
  981105, // the function that does so to a local one starts with an inlined destructor
  982001, // Clang merges the calls on a union's two members, and leaves the test of the tag behind
  982052, // the handle's table starts with two null words, like a vtable
  982157, // a table is filled from a constant record, whose address is out of sight
  982303, // the handle's callback is folded into a method, without RTTI
  982458, // a method of the union's object is called before it becomes a handle
  982479, // the same where DWARF still describes that method's `this`
  982657, // the same in a caller
  982704, // another module makes the union a handle
  1200373, // the function that makes a static union a handle names it, and first stores a destructor's vptr
  1200946, // GCC's -flto merges a guess into a method of an unrelated class, and its own has no vtable here
  1230814, // Clang merges two calls of different slots, and knows the address of one
];

const FIRST_WITH_CHAINS = 960000;
const FIRST_WITH_DETOURS = 981000;
const FIRST_WITH_HANDOVERS = 1100000;

const CFI = ['-flto', '-fsanitize=cfi-vcall', '-fvisibility=hidden', '-fno-sanitize-ignorelist', ...linkerFlags('lld')];
const LARGE = ['-mcmodel=large'];
const NO_RTTI = ['-fno-rtti'];
const FLAGS_BY_SEED = new Map([
  [950002, CFI], // the groups of a class with a virtual base are taken apart and shuffled
  [950008, CFI], // a symbol of one byte marks an address point
  [951045, ['-mtune=atom']], // `lea` sets up the frame of a leaf that keeps its locals in the red zone
  [952025, LARGE], // a callback's address comes from the GOT
  [952042, LARGE], // two pointers stay in scratch registers across one call
  [955004, LARGE], // a private function has lost a parameter, and seems never to be called
  [960142, NO_RTTI], // gold's safe folding drops the name of a private twin that is given a C handle
  [960004, NO_RTTI], // without RTTI, null slots and the offsets of virtual bases pass for a vtable's header
  [962011, NO_RTTI], // the null destructors of a construction vtable make its last slots look like another
  [960016, NO_RTTI], // a callee makes a C handle of its argument, and a table is filled from a constant record
  [983007, LARGE], // a rebuilt object's vptr comes from the GOT, and looks like a C handle's table
  [983039, LARGE], // `setjmp` is called through a register
  [983068, LARGE], // the same by its distance from the GOT
]);

for (const seed of [...SEEDS, ...FLAGS_BY_SEED.keys()]) {
  const flags = FLAGS_BY_SEED.get(seed) ?? [];
  const build = randomBuild(seed, { ...DEBIAN, flags: { gcc: flags, clang: flags } });
  const title = `generated program ${seed} is unchanged by hardening (${build.compiler} ${build.flags.join(' ')})`;
  testWith(...toolsFor(build), ...(flags === CFI ? [llvmTool('ld.lld')] : []))(title, async (t) => {
    // A rare trap depends on the layout of the whole program.
    const program = generateProgram(seed, {
      hasTraps: !RARE_TRAPS.includes(seed),
      hasChains: seed <= 16 || seed >= FIRST_WITH_CHAINS,
      hasDetours: seed <= 16 || seed >= FIRST_WITH_DETOURS,
      hasHandovers: seed <= 16 || seed >= FIRST_WITH_HANDOVERS,
    });
    const { unusable, failures, sites } = await tryProgram(program, build, scratchFolder());
    t.is(unusable, undefined);
    t.true(sites.some(({ check }) => check !== null));
    t.deepEqual(failures, [], `reduce it with: npm run generate -- ${seed} --reduce`);
  });
}

test('a seed always gives the same program, and another seed a different one', (t) => {
  t.deepEqual(sourceFiles(generateProgram(1)), sourceFiles(generateProgram(1)));
  t.notDeepEqual(sourceFiles(generateProgram(1)), sourceFiles(generateProgram(2)));
});

test.serial('sanitizers find no undefined behaviour in a generated program', async (t) => {
  const { unusable } = await tryProgram(generateProgram(1), sanitizedBuild(), scratchFolder());
  t.is(unusable, undefined);
});
