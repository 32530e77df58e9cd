// The shortest inline test, which modules with many checks get.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { WORD } from '../../src/elf/constants.js';
import { harden } from '../../src/rewrite.js';
import { Config } from '../../src/runtime/layout.js';
import { HEAP } from '../emulator/linux.js';
import { Binary } from '../emulator/loader.js';
import { scratchFolder } from '../support/process.js';
import { compile } from '../support/programs.js';
import { loadWithLibraries, runToDispatch } from './emulated.js';
import { placeIn } from './process-map.js';

const FAMILIES = 50;
const each = (count: number, text: (number: number) => string) =>
  Array.from({ length: count }, (_, number) => text(number)).join('\n');

/** Each family has a root with two slots, and three classes that add a third. */
const family = (n: number) => `
  struct Root${n} { virtual void first(), second(); };
  void Root${n}::first() { counter += ${n}; } void Root${n}::second() { counter -= ${n}; }
  ${each(3, (k) => `struct Leaf${n}_${k} : Root${n} { virtual void third(); }; void Leaf${n}_${k}::third() { counter ^= ${9 * n + k}; }`)}
  ${each(11, (k) => `extern "C" void site${n}_${k}(Root${n} *root) { root->second(); }`)}`;

const source = join(scratchFolder(), 'many.cc');
writeFileSync(source, `volatile int counter; ${each(FAMILIES, family)} int main() {}`);
const program = await compile(['-O1', '-g', '-fPIE', '-pie', source]);
const binary = new Binary(program, (await harden(readFileSync(program))).bytes);

function start(bias: number) {
  const process = loadWithLibraries(binary, bias);
  const [image] = process.images;
  process.call(image.firstInitialiser, 0, 0, 0);
  const pointOf = (name: string) => image.addressOf(`_ZTV${name.length}${name}`) + 2 * WORD;
  const call = (site: string, vptr: number) => {
    process.resetStack();
    process.memory.write(HEAP.start, BigInt(vptr));
    process.enter(image.addressOf(site), HEAP.start);
    return runToDispatch(process, image).ending;
  };
  return { process, shadow: placeIn(process, image, Config.shadow), pointOf, call };
}

const { process, shadow, pointOf, call } = start(0x7f12_3456_0000);

test('each set passes its own members alone, with a position, a bit or neither', (t) => {
  for (let n = 0; n < FAMILIES; n++) {
    const own = pointOf(`Leaf${n}_2`);
    const vptrs = [own, pointOf(`Root${n}`), pointOf(`Leaf${(n + 1) % FAMILIES}_2`), own + WORD, own + 2 ** 16, 0];
    t.deepEqual(
      vptrs.map((vptr) => call(`site${n}_0`, vptr)),
      ['dispatched', 'dispatched', 'aborted', 'aborted', 'aborted', 'aborted'],
    );
  }
});

test('no place in the shadow, aligned or not, holds an address that is no address point', (t) => {
  const points = new Set(
    [...binary.symbols.keys()]
      .filter((name) => /^_ZTV\d/.test(name))
      .map((name) => pointOf(name.replace(/^_ZTV\d+/, ''))),
  );
  const bytes = process.memory.readBytes(shadow, 2 ** 17 + 64 * WORD);
  const found = new Set<number>();
  for (let place = 0; place <= bytes.length - WORD; place++) {
    const word = bytes.readBigUInt64LE(place);
    const couldMatch = word >= 0x10000n && word < 2n ** 56n && Number(word % 8n) === place % WORD;
    if (couldMatch) found.add(Number(word));
  }
  t.true(found.size > 0.9 * points.size);
  t.deepEqual(
    [...found].filter((word) => !points.has(word)),
    [],
  );
});
