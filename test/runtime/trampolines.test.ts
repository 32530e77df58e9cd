// Made-up patches in every combination: whatever route a check takes, nothing that is live may change.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import test from 'ava';
import fc from 'fast-check';
import { analyse } from '../../src/analysis/analysis.js';
import type { Demand } from '../../src/calls/model.js';
import { WORD } from '../../src/elf/constants.js';
import { ENTRY_RULES } from '../../src/elf/frame-rules.js';
import { Module } from '../../src/elf/module.js';
import { DEFAULT_POLICY } from '../../src/options.js';
import { install } from '../../src/install/install.js';
import type { CheckStep, Patch, Step } from '../../src/patch/steps.js';
import type { Tactic } from '../../src/patch/windows.js';
import { hex } from '../../src/support/numbers.js';
import { assemble } from '../../src/x86/assemble/keystone.js';
import { name64, Register } from '../../src/x86/registers.js';
import { ALL_FLAGS, Flag } from '../emulator/instructions.js';
import { HEAP, type LinuxProcess } from '../emulator/linux.js';
import { Binary } from '../emulator/loader.js';
import { compile, fixture } from '../support/programs.js';
import { arbitraryWord, loadWithLibraries, RED_ZONE, runToDispatch } from './emulated.js';
import { hintsOf } from './process-map.js';

const BIAS = 0x5555_0000_0000;
const PLACE_SIZE = 32;
const GENERATED_CODE = 0x7e00_0000_0000;
const REGISTERS = Array.from({ length: 16 }, (_, register) => register as Register).filter(
  (each) => each !== Register.Rsp,
);
const SCRATCH = REGISTERS.filter((each) => ![Register.Rbx, Register.Rbp].includes(each) && each <= Register.R11);

const module = new Module(readFileSync(await compile(['-O2', '-fPIE', '-pie', fixture('runtime/arena.cc')])));
const analysis = await analyse(module, {});
const arena = module.staticSymbols.find(({ name }) => name === 'arena')!.address;

const ofClass = (name: string): Demand => ({
  strength: 'class',
  classes: analysis.sets.hierarchy.classesNamed(name),
  slot: 1,
});

/** Each demand, with vtables of the program and of libstdc++ that meet it. */
const DEMANDS: [Demand, passing: string[]][] = [
  [ofClass('One'), ['_ZTV3One']],
  [ofClass('Two'), ['_ZTV3Two', '_ZTV4Two1']],
  [ofClass('Few'), ['_ZTV3Few', '_ZTV4Few2']],
  [ofClass('Many'), ['_ZTV4Many', '_ZTV5Many9']],
  [ofClass('std::exception'), ['_ZTV7Failure', '_ZTVSt11range_error']],
  [{ strength: 'vtable', classes: [], slot: 1 }, ['_ZTV3One', '_ZTVSt11range_error']],
  [{ strength: 'table', classes: [], slot: 1 }, ['_ZTV5Many3', '_ZTVSt11range_error']],
];

/** `branch` is a jump whose check lies on the taken edge of a conditional jump, and `load` one that reads the slot. */
const WAYS = ['call-through', 'detour', 'jump', 'island', 'branch', 'load'] as const;

interface Trial {
  readonly patch: Patch;
  readonly check: CheckStep;
  readonly passing: readonly string[];
}

function makeTrials(): Trial[] {
  const trials: Trial[] = [];
  for (const way of WAYS)
    for (const register of way === 'load' ? [Register.Rax] : REGISTERS)
      for (const savedCount of [0, 1, 2])
        for (const savesFlags of [false, true])
          for (const skipsRedZone of way === 'call-through' || way === 'detour' ? [false] : [false, true]) {
            const number = trials.length;
            const start = arena + number * PLACE_SIZE;
            const free = SCRATCH.filter((each) => each !== register);
            const [first, distance] = [Math.floor(number / 3), 1 + (number % 5)];
            const scratch = [free[first % free.length], free[(first + distance) % free.length]] as const;
            const [demand, passing] = DEMANDS.at(way === 'load' ? -1 : number % DEMANDS.length)!;
            const checkpoint = { address: start, register, demand };
            const check: CheckStep = {
              kind: 'check',
              checkpoint,
              vptr: register,
              scratch,
              saved: scratch.slice(2 - savedCount),
              savesFlags,
              skipsRedZone,
              ...(way === 'load' && { slotReader: register }),
              ...(way === 'call-through' && savedCount === 0 && !savesFlags && { slotReader: 'branch' }),
            };
            trials.push({ patch: patchFor(way, check, number), check, passing });
          }
  return trials;
}

/** The call that ends a window is made from the trampoline. The other windows go on to their end. */
function patchFor(way: (typeof WAYS)[number], check: CheckStep, number: number): Patch {
  const { address: start, register } = check.checkpoint;
  const tactic: Tactic = way === 'branch' || way === 'load' ? 'jump' : way;
  const end = start + (way === 'island' ? 2 + (number % 3) : 5 + (number % 13));
  const steps: Record<typeof way, () => Step[]> = {
    'call-through': () => [check, { kind: 'bytes', bytes: assemble(`jmp qword ptr [${name64(register)} + 8]`) }],
    detour: () => [check, { kind: 'text', text: 'ret' }],
    jump: () => [check, { kind: 'jump', target: end }],
    island: () => [check, { kind: 'jump', target: end }],
    load: () => [
      check,
      { kind: 'text', text: `mov ${name64(register)}, [${name64(register)} + 8]` },
      { kind: 'jump', target: end },
    ],
    branch: () => [
      { kind: 'branch', mnemonic: 'jb', target: end, checks: [check] },
      { kind: 'text', text: 'ud2' },
    ],
  };
  const island = way === 'island' ? start + PLACE_SIZE / 2 : undefined;
  return { tactic, start, end, island, steps: [{ kind: 'rules', rules: ENTRY_RULES }, ...steps[way]()] };
}

const trials = makeTrials();
const [model] = analysis.calls;
const calls = trials.map(({ check: { checkpoint } }) => ({
  ...model,
  call: { ...model.call, address: checkpoint.address },
  checkpoints: [checkpoint],
}));
const { contents } = install({ ...analysis, calls, patches: trials.map(({ patch }) => patch) }, DEFAULT_POLICY, {
  class: 0,
  vtable: 0,
  table: 0,
  skipped: 0,
});

function start(isInitialised: boolean): LinuxProcess {
  const process = loadWithLibraries(new Binary('/bin/arena', contents.read(0, contents.size)), BIAS);
  if (isInitialised) process.call(process.images[0].firstInitialiser, 0, 0, 0);
  return process;
}

const arbitraryState = fc.record({
  registers: fc.array(arbitraryWord, { minLength: 16, maxLength: 16 }),
  flags: fc.nat(ALL_FLAGS).map((flags) => flags & ALL_FLAGS),
  /** The stack need not be aligned for a call in the middle of a function. */
  depth: fc.nat(7),
});

type State = typeof arbitraryState extends fc.Arbitrary<infer Value> ? Value : never;

function run(process: LinuxProcess, { patch, check }: Trial, vptr: number, state: State, entry?: bigint) {
  const { memory, registers } = process;
  registers.set(state.registers);
  registers[check.checkpoint.register] = BigInt(vptr);
  process.resetStack();
  process.rsp -= state.depth * WORD;
  process.flags = state.flags | (patch.steps.some(({ kind }) => kind === 'branch') ? Flag.CARRY : 0);
  process.vectors = state.registers[0];
  process.rip = BIAS + patch.start;
  const { rsp } = process;
  const lowest = rsp - (check.skipsRedZone ? RED_ZONE : 0);
  memory.writeBytes(rsp - RED_ZONE, Buffer.alloc(2 * RED_ZONE, state.depth + 1));
  const isDead = (register: Register) => check.scratch.includes(register) && !check.saved.includes(register);
  const live = () => ({
    registers: REGISTERS.filter((register) => !isDead(register)).map((register) => registers[register]),
    flags: check.savesFlags && process.flags,
    vectors: process.vectors,
    stack: memory.readBytes(lowest, 2 * RED_ZONE),
  });
  const target = entry ?? memory.read(vptr + WORD);
  if (typeof check.slotReader === 'number') registers[check.slotReader] = target;
  const before = live();
  registers[check.checkpoint.register] = BigInt(vptr);
  const outcome = runToDispatch(
    process,
    process.images[0],
    patch.tactic === 'call-through' ? undefined : BIAS + patch.end,
  );
  assert.deepEqual(outcome.strayWrites, []);
  if (outcome.ending !== 'dispatched') return outcome;
  assert.deepEqual(live(), before);
  assert.deepEqual(process.syscalls, []);
  if (patch.tactic === 'call-through') {
    assert.equal(process.rip, Number(target));
    assert.equal(process.pop(), BigInt(BIAS + patch.end));
  }
  assert.equal(process.rsp, rsp);
  return outcome;
}

const addressPoint = ({ images }: LinuxProcess, name: string) =>
  images.find(({ binary }) => binary.symbols.has(name))!.addressOf(name) + 2 * WORD;

/** Tries every patch, each with its own seeded state. */
function forEachTrial(seed: number, body: (trial: Trial, state: State) => void): void {
  const states = fc.sample(fc.noBias(arbitraryState), { seed, numRuns: trials.length });
  trials.forEach((trial, number) => {
    try {
      body(trial, states[number]);
    } catch (cause) {
      const { checkpoint, ...needs } = trial.check;
      throw new Error(`${trial.patch.tactic} of ${name64(checkpoint.register)}, ${JSON.stringify(needs)}`, { cause });
    }
  });
}

for (const isInitialised of [false, true]) {
  test(`a check that passes changes nothing live, ${isInitialised ? 'after' : 'before'} start-up`, (t) => {
    const process = start(isInitialised);
    const routes = new Set<string>();
    forEachTrial(Number(isInitialised), (trial, state) => {
      for (const name of trial.passing) {
        // The first call leaves a hint.
        assert.equal(run(process, trial, addressPoint(process, name), state).ending, 'dispatched');
        const { ending, askedRuntime } = run(process, trial, addressPoint(process, name), state);
        assert.equal(ending, 'dispatched');
        routes.add(`${name.startsWith('_ZTVSt') ? 'foreign' : 'own'} ${askedRuntime ? 'slow' : 'fast'}`);
        if (isInitialised) assert.deepEqual(process.loaderCalls, []);
      }
    });
    // So many checks get a shadow, which is empty before start-up.
    const expected = isInitialised ? ['foreign fast', 'own fast'] : ['foreign slow', 'own fast', 'own slow'];
    t.deepEqual([...routes].sort(), expected);
  });
}

test('a table on the heap is judged by way of the loader, with nothing live changed', (t) => {
  const process = start(true);
  process.memory.write(HEAP.start + WORD, BigInt(GENERATED_CODE));
  forEachTrial(2, (trial, state) => {
    if (trial.check.checkpoint.demand.strength !== 'table') return;
    t.is(run(process, trial, HEAP.start, state).ending, 'dispatched');
    t.true(process.loaderCalls.length > 0);
  });
});

test('a table on the heap that leads to a callback needs the run time only once, and changes nothing live', (t) => {
  const process = start(true);
  const free = process.images.at(-1)!.addressOf('free');
  process.memory.write(HEAP.start + WORD, BigInt(free));
  const routes: boolean[] = [];
  forEachTrial(4, (trial, state) => {
    if (trial.check.checkpoint.demand.strength !== 'table') return;
    const { ending, askedRuntime } = run(process, trial, HEAP.start, state);
    t.is(ending, 'dispatched');
    routes.push(askedRuntime);
  });
  t.deepEqual([routes.lastIndexOf(true), routes.length > 100], [0, true]);
});

test('a call goes to the entry that was checked, though the table is written meanwhile', (t) => {
  const process = start(true);
  const { memory } = process;
  const [free, system] = ['free', 'system'].map((name) => BigInt(process.images.at(-1)!.addressOf(name)));
  const read = memory.read.bind(memory);
  memory.read = (address, ...rest) => {
    const value = read(address, ...rest);
    if (address !== HEAP.start + WORD) return value;
    const { onWrite } = memory;
    Object.assign(memory, { onWrite: () => {} }).write(address, system);
    memory.onWrite = onWrite;
    return value;
  };
  const routes = new Set<string>();
  forEachTrial(5, (trial, state) => {
    if (trial.check.checkpoint.demand.strength !== 'table' || trial.check.slotReader === undefined) return;
    // The first run leaves the hints by which the probe passes the second.
    const hints = hintsOf(process, process.images[0]);
    memory.writeBytes(hints.start, Buffer.alloc(hints.end - hints.start));
    for (let round = 0; round < 2; round++) {
      memory.write(HEAP.start + WORD, free);
      const { ending, askedRuntime } = run(process, trial, HEAP.start, state, free);
      t.is(read(HEAP.start + WORD), system);
      routes.add(`${trial.patch.tactic} ${askedRuntime ? 'slow' : 'fast'} ${ending}`);
    }
  });
  t.deepEqual(
    [...routes].sort(),
    ['call-through', 'jump'].flatMap((tactic) => [`${tactic} fast dispatched`, `${tactic} slow dispatched`]),
  );
});

test('a check that fails names its own site', (t) => {
  const process = start(true);
  forEachTrial(3, (trial, state) => {
    t.is(run(process, trial, addressPoint(process, '_ZTV3One') + WORD, state).ending, 'aborted');
    t.regex(process.stderr, new RegExp(`^vtv: .* at /bin/arena\\+${hex(trial.patch.start)}\\b`));
  });
});
