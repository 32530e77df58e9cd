// The planner's own patches: a hardened site must reach its callee in the same state as the original.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import test from 'ava';
import fc from 'fast-check';
import { analyse } from '../../src/analysis/analysis.js';
import { WORD } from '../../src/elf/constants.js';
import { Module } from '../../src/elf/module.js';
import { checksOf } from '../../src/patch/steps.js';
import { harden } from '../../src/rewrite.js';
import { HEAP, type LinuxProcess } from '../emulator/linux.js';
import { Binary } from '../emulator/loader.js';
import { compile, fixture } from '../support/programs.js';
import { arbitraryBias, arbitraryWord, keptForCallee, loadWithLibraries, runToDispatch } from './emulated.js';

const KEPT_SIZE = 256;

const input = readFileSync(
  await compile(['-O2', '-fPIE', '-pie', fixture('runtime/arena.cc'), fixture('runtime/sites.S')]),
);
const binaries = [input, (await harden(input)).bytes].map((bytes) => new Binary('/bin/sites', bytes));
const sites = [...binaries[0].symbols.keys()].filter((name) => name.includes('site_'));

function run(process: LinuxProcess, site: string, registers: bigint[], shift: number) {
  const [image] = process.images;
  process.registers.set(registers);
  process.resetStack();
  process.memory.writeBytes(image.addressOf('kept'), Buffer.alloc(KEPT_SIZE));
  process.memory.write(HEAP.start, BigInt(image.addressOf('_ZTV3One') + 2 * WORD + shift));
  process.enter(image.addressOf(site), HEAP.start);
  const { ending } = runToDispatch(process, image);
  return {
    ending,
    callee: process.rip,
    returnAddress: process.memory.read(process.rsp),
    rsp: process.rsp,
    registers: keptForCallee(process),
    kept: process.memory.readBytes(image.addressOf('kept'), KEPT_SIZE),
  };
}

test('the fixture calls for every tactic and every kind of save', async (t) => {
  const { patches } = await analyse(new Module(input), {});
  const checks = patches.flatMap(checksOf);
  t.deepEqual([...new Set(patches.map(({ tactic }) => tactic))].sort(), ['call-through', 'detour', 'island', 'jump']);
  t.true(patches.some(({ steps }) => steps.some((step) => step.kind === 'branch' && step.checks.length > 0)));
  t.true(checks.some(({ saved, savesFlags, skipsRedZone }) => saved.length === 2 && savesFlags && skipsRedZone));
});

test('registers, flags and the red zone survive, and every path is checked', (t) => {
  const [bias] = fc.sample(arbitraryBias(20), { seed: 1, numRuns: 1 });
  const [original, hardened] = binaries.map((binary) => loadWithLibraries(binary, bias));
  hardened.call(hardened.images[0].firstInitialiser, 0, 0, 0);
  for (const site of sites) {
    const property = fc.property(fc.array(arbitraryWord, { minLength: 16, maxLength: 16 }), (registers) => {
      const expected = run(original, site, registers, 0);
      assert.equal(expected.ending, 'dispatched');
      assert.deepEqual(run(hardened, site, registers, 0), expected);
      assert.equal(run(hardened, site, registers, -WORD).ending, 'aborted');
    });
    t.notThrows(
      () => fc.assert(property, { seed: 2, numRuns: 8, endOnFailure: true, includeErrorInReport: true }),
      site,
    );
  }
});
