// Type information that chance would not produce: cyclic, oversized and very deep.
import { readFileSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { scratchFolder } from '../support/process.js';
import { compile } from '../support/programs.js';
import { Sandbox } from '../../scripts/fuzz/sandbox.js';

interface Description {
  /** Each base's index, and its offset. */
  bases: [index: number, offset: number][];
  claimedBaseCount?: number;
  name?: string;
}

const sandbox = new Sandbox();
test.after.always(() => sandbox.close());

/** A library with these classes. The last one has a method that makes a virtual call, and is passed to a function. */
async function libraryOf(classes: Description[]): Promise<Buffer> {
  const mangled = classes.map(({ name }, index) => name ?? `C${index}`).map((name) => `${name.length}${name}`);
  const last = classes.length - 1;
  const functions = ['plain', 'method', `_Z4callP${mangled[last]}`].map(
    (name) =>
      `.type ${name}, @function\n${name}: .cfi_startproc\n` +
      `${name === 'plain' ? 'ret' : 'mov (%rdi), %rax; jmp *(%rax)'}\n.cfi_endproc\n.size ${name}, . - ${name}\n.balign 16`,
  );
  const tables = classes.flatMap(({ bases, claimedBaseCount = bases.length }, index) => [
    `.Ltypeinfo${index}: .quad _ZTVN10__cxxabiv121__vmi_class_type_infoE + 16, .Lname${index}`,
    `.long 0, ${claimedBaseCount}`,
    ...bases.map(([base, offset]) => `.quad .Ltypeinfo${base}, ${offset * 256 + 2}`),
    `.quad 0, .Ltypeinfo${index}, ${index === last ? 'method' : 'plain'}`,
  ]);
  const names = mangled.map((name, index) => `.Lname${index}: .asciz "${name}"`);
  const path = `${scratchFolder()}/classes.s`;
  writeFileSync(
    path,
    [...functions, '.section .data.rel.ro, "aw"\n.balign 8', ...tables, '.section .rodata', ...names, ''].join('\n'),
  );
  return readFileSync(await compile(['-shared', '-Wl,-z,noexecstack', path]));
}

function times(count: number, describe: (index: number) => Description['bases']): Description[] {
  return Array.from({ length: count }, (_, index) => ({ bases: describe(index) }));
}

const chain = (length: number) => times(length, (index) => (index > 0 ? [[index - 1, 0]] : []));
/** Each class has the one before it twice, so the number of paths doubles at each. */
const doubling = (length: number, apart: (index: number) => number) =>
  times(length, (index) =>
    index > 0
      ? [
          [index - 1, 0],
          [index - 1, apart(index)],
        ]
      : [],
  );

const REFUSED: [string, Description[], RegExp][] = [
  ['a class that is its own base', times(1, () => [[0, 0]]), /derives from itself/],
  ['a cycle of 20,000 classes', times(20_000, (index) => [[(index + 1) % 20_000, 0]]), /derives from itself/],
  ['a cycle of classes with huge names', [{ bases: [[0, 0]], name: 'x'.repeat(100_000) }], /^.{1,400}$/],
  ['four billion bases', [{ bases: [], claimedBaseCount: 0xffffffff }], /too many bases/],
  ['more bases than it lists', [{ bases: [], claimedBaseCount: 10_000 }], /runs into other data/],
  ['a billion subobjects', doubling(30, (index) => 8 * 2 ** index), /more than \d+ bases/],
  ['a billion bases at one offset', doubling(30, () => 0), /more than \d+ bases/],
  ['a chain of 20,000 classes', chain(20_000), /levels of bases/],
  [
    'thousands of classes with thousands of bases each',
    [...doubling(15, (index) => 8 * 2 ** index), ...times(5000, () => [[14, 0]])],
    /subobjects/,
  ],
];

for (const [title, classes, cause] of REFUSED) {
  test.serial(`refuses ${title}`, async (t) => {
    for (const { kind, detail } of Object.values(await sandbox.try(await libraryOf(classes)))) {
      t.is(kind, 'refusal', detail);
      t.regex(detail ?? '', cause);
    }
  });
}

const ACCEPTED: [string, Description[]][] = [
  ['a chain as deep as compilers instantiate templates', chain(1024)],
  [
    'a class with 5,000 bases',
    times(5001, (index) => (index < 5000 ? [] : times(5000, () => []).map((_, base) => [base, 8 * base]))),
  ],
  ['a class with 10,000 derived classes', times(10_001, (index) => (index > 0 ? [[0, 0]] : []))],
  ['a name of 500,000 characters', [{ bases: [], name: 'x'.repeat(500_000) }]],
];

for (const [title, classes] of ACCEPTED) {
  test.serial(`accepts ${title}`, async (t) => {
    t.deepEqual(await sandbox.try(await libraryOf(classes)), {
      harden: { kind: 'success' },
      inspect: { kind: 'success' },
    });
  });
}
