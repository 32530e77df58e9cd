// The vptrs that the tests try: real ones, and all the ways of corrupting one.
import fc from 'fast-check';
import { DT, WORD } from '../../src/elf/constants.js';
import type { Check, LoadedModule, Vtable } from '../../src/runtime/model.js';
import { HEAP, type LinuxProcess } from '../emulator/linux.js';
import type { Description } from './description.js';

const KINDS = [
  'right',
  'any',
  'standard',
  'shifted',
  'misaligned',
  'copied',
  'forged',
  'generated',
  'linkage',
  'after null words',
  'table',
  'anywhere',
  'wild',
] as const;

/** The numbers choose among whatever the process turns out to hold. */
export const arbitraryVptr = fc.record({
  kind: fc.constantFrom(...KINDS),
  choices: fc.tuple(fc.nat(), fc.nat(), fc.nat()),
});

type VptrPlan = typeof arbitraryVptr extends fc.Arbitrary<infer Plan> ? Plan : never;

const FORGED_WORDS = 12;
const WILD = [0, 8, 0xfff8, 0x414141414140, 2 ** 47, 2 ** 63];

const pick = <Item>(items: readonly Item[], choice: number): Item => items[choice % items.length];

/** Returns the vptr, having written whatever it is to point to. */
export function makeVptr(
  process: LinuxProcess,
  description: Description,
  check: Check,
  { kind, choices: [a, b, c] }: VptrPlan,
): number {
  const { modules } = description;
  const generated = modules.filter((module) => module.kind === 'hardened' || module.kind === 'plain');
  const vtables = generated.flatMap((module) => module.vtables);
  const wordIn = ({ start, end }: { start: number; end: number }) =>
    start + WORD * (c % Math.ceil((end - start) / WORD));
  const forge = (wordAt: (offset: number) => number) => {
    const vptr = pick(writablePlaces(process), b) + 2 * WORD;
    for (let offset = -2 * WORD; offset < FORGED_WORDS * WORD; offset += WORD)
      process.memory.write(vptr + offset, BigInt(wordAt(offset)));
    return vptr;
  };
  const { addressPoint } = pick(vtables, a);
  switch (kind) {
    case 'right':
      return (
        pick(
          vtables.filter((vtable) => suits(vtable, check)),
          a,
        ) ?? { addressPoint }
      ).addressPoint;
    case 'any':
      return addressPoint;
    case 'standard':
      return (
        pick(modules.find((module) => module.kind === 'C++ library')!.vtables, a).addressPoint +
        WORD * pick([0, 0, 1, 2], b)
      );
    case 'shifted':
      return addressPoint + WORD * pick([-6, -5, -4, -3, -2, -1, 1, 2, 2, 3], b);
    case 'misaligned':
      return addressPoint + 1 + (b % (WORD - 1));
    case 'copied':
      return forge((offset) => description.wordAt(addressPoint + offset) ?? 0);
    case 'forged':
      return forge((offset) => (offset < 0 ? 0 : pick(callTargets(process, generated), c)));
    case 'generated': {
      const entry = a % 2 ? HEAP.end : pick(callTargets(process, generated), c);
      const typeinfo = a % 3 ? Number(check.generator) || 0 : description.wordAt(addressPoint - WORD)!;
      return forge((offset) => (offset < -WORD ? 0 : offset < 0 ? typeinfo : entry));
    }
    case 'linkage':
      return wordIn(pick(pick(modules, a).linkage, b));
    case 'after null words': {
      const { bias, binary } = pick(process.images, a);
      const abstract = [...binary.symbols.values()].find(({ name }) => /^_ZTV.*Abstract$/.test(name));
      return bias + (abstract && b % 2 ? abstract.address + 4 * WORD : binary.dynamic.get(DT.PLTGOT)! + 3 * WORD);
    }
    case 'table':
      return pick(pick(generated, a).functionTables, b).start + WORD * pick([0, 0, 1], c);
    case 'anywhere':
      return wordIn(
        pick(
          pick(modules, a).regions.filter(({ start, end }) => end > start),
          b,
        ),
      );
    case 'wild':
      return pick(WILD, a);
  }
}

/** Without RELRO, a forgery that was left in a module's data would be taken for a vtable. */
export function eraseForgeries(process: LinuxProcess): void {
  for (const place of writablePlaces(process))
    process.memory.writeBytes(place, Buffer.alloc((FORGED_WORDS + 2) * WORD));
}

function suits({ classes, slotCount }: Vtable, check: Check): boolean {
  return (
    slotCount > check.slot && (check.strength !== 'class' || check.classes.some((name) => classes?.includes(name)))
  );
}

function writablePlaces({ images }: LinuxProcess): number[] {
  const statics = images.flatMap((image) =>
    ['data', 'bss']
      .map((place) => `${image.binary.name}_${place}_table`)
      .filter((name) => image.binary.symbols.has(name))
      .map((name) => image.addressOf(name)),
  );
  return [...statics, ...statics.map((_, position) => HEAP.start + 0x100 * (position + 1))];
}

function callTargets({ images }: LinuxProcess, modules: readonly LoadedModule[]): number[] {
  const libc = images.find(({ binary }) => binary.name.startsWith('libc.'))!;
  return [
    ...modules.flatMap(({ procedures }) => procedures).flatMap(({ start }) => [start, start, start + 1]),
    ...['system', 'free', 'puts', 'execve', '__libc_start_main'].map((name) => libc.addressOf(name)),
    HEAP.start,
  ];
}
