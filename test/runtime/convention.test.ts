// Holds the machine code of each routine to the register convention that opens its sources.
import test from 'ava';
import { loadProgram, readSources } from '../../src/runtime/program.js';
import { formAt, immediateAt } from '../../src/x86/decode/decoder.js';
import { endsFlow, IMMEDIATE, isBranch, Op } from '../../src/x86/decode/forms.js';
import { has, name32, name64, Register, setOf } from '../../src/x86/registers.js';

const { code, labels } = loadProgram(undefined);
const routineAt = new Map([...labels].map(([name, offset]) => [offset, name]));
const GENERAL = Array.from({ length: 16 }, (_, register): Register => register).filter((each) => each !== Register.Rsp);
const SCRATCH = setOf(Register.Rax, Register.Rcx, Register.Rdx, Register.Rsi);
const namesIn = (set: number) => GENERAL.filter((register) => has(set, register)).map(name64);

/** The registers that each routine's heading names as results. */
function readResults(): Map<string, number> {
  const results = new Map<string, number>();
  let previous = 0;
  for (const [, heading, name] of readSources().matchAll(/^((?:#.*\n)*)([a-z]\w*):/gm)) {
    const words = heading.split('->')[1]?.match(/\w+/g) ?? [];
    const named = setOf(...GENERAL.filter((each) => words.includes(name64(each)) || words.includes(name32(each))));
    previous = named | (heading.startsWith('# The same') ? previous : 0);
    results.set(name, previous);
  }
  return results;
}

const results = readResults();
const routines = [...labels].filter(
  ([name, offset]) => offset > labels.get('routines')! && !/^(text|config)/.test(name),
);

/** What a routine changes that it should keep, and what it reads although a call has left it undefined. */
function examine(entry: number) {
  let [changed, pushed, popped, misread] = [0, 0, 0, 0];
  const reached = new Map<number, number>();
  const follow = (start: number, undefinedAtStart: number): void => {
    for (let at = start, stale = undefinedAtStart; ;) {
      if (at !== entry && routineAt.has(at)) return void (changed |= results.get(routineAt.get(at)!) ?? 0);
      if (reached.has(at) && (stale & ~reached.get(at)!) === 0) return;
      reached.set(at, (stale |= reached.get(at) ?? 0));
      const form = formAt(code, at, code.length)!;
      const target =
        isBranch(form) && form.first === IMMEDIATE ? at + form.length + immediateAt(code, at, form) : undefined;
      const isCallOfRoutine = form.op === Op.Call && (target === undefined || routineAt.has(target));
      if (form.op === Op.Push) pushed |= form.mayRead;
      if (form.mnemonic === 'pop') popped |= form.overwrites;
      if (isCallOfRoutine) {
        const given = results.get(routineAt.get(target!)!) ?? 0;
        changed |= given;
        stale = SCRATCH & ~given & ~setOf(Register.Rax);
      } else if (target !== undefined) follow(target, stale);
      else if (form.mnemonic === 'syscall') changed |= setOf(Register.R11);
      else if (form.op < Op.Call && !/save|rstor/.test(form.mnemonic)) {
        if (!/^(xor|cpuid)$/.test(form.mnemonic)) misread |= form.mayRead & stale;
        changed |= form.mayWrite;
        stale &= ~form.mayWrite;
      }
      if (endsFlow(form)) return;
      at += form.length;
    }
  };
  follow(entry, 0);
  return { changed: changed & ~(pushed & popped), misread };
}

test('each routine keeps all registers but the scratch ones and its results', (t) => {
  const faults = routines.flatMap(([name, offset]) =>
    namesIn(examine(offset).changed & ~SCRATCH & ~results.get(name)!).map((register) => `${name}: ${register}`),
  );
  t.true(routines.length > 100);
  t.deepEqual(faults, []);
});

test('no routine relies on a scratch register across a call', (t) => {
  const faults = routines.flatMap(([name, offset]) =>
    namesIn(examine(offset).misread).map((each) => `${name}: ${each}`),
  );
  t.deepEqual(faults, []);
});
