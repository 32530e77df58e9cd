// The emitted checks, run on the emulator, against the model.
import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { NO_SLOT } from '../../src/calls/model.js';
import { PF, WORD } from '../../src/elf/constants.js';
import { Config, Loaded } from '../../src/runtime/layout.js';
import { HEAP } from '../emulator/linux.js';
import { arbitraryBias } from './emulated.js';
import { mapOf, misleadHints, placeIn, recordedStarts, recordsIn } from './process-map.js';
import { buildScenario, type Recipe, type Site } from './scenario.js';
import { Subject } from './subject.js';
import { arbitraryVptr, eraseForgeries, makeVptr } from './vptrs.js';

/** A longer search takes other seeds. */
const SEED = Number(process.env.VTV_TEST_SEED ?? 0);
const LAYOUTS = 2;
/** Each check before start-up must first find the C library, which takes long on the emulator. */
const TRIALS = { beforeStart: 30, afterStart: 200 };

const NO_RELRO = ['-Wl,-z,norelro', '-Wl,-z,noseparate-code'];
const RECIPES: Record<string, Omit<Recipe, 'seed'>> = {
  'a PIE with unhardened modules': { hardened: ['program'], flags: { library: ['-Wl,-z,now'] } },
  'a program at a fixed address, and a plugin without RTTI': {
    hardened: ['program', 'library'],
    flags: { program: ['-fno-pie', '-no-pie'], plugin: ['-fno-rtti'] },
  },
  'a hardened plugin without RTTI, whose checks are for families': {
    hardened: ['program', 'plugin'],
    flags: { plugin: ['-fno-rtti'] },
  },
  'strict libraries in an unhardened program': { hardened: ['library', 'plugin'], strict: true },
  'modules without RELRO': { hardened: ['program'], flags: { program: NO_RELRO, library: NO_RELRO } },
  'the relaxations of a profile': { hardened: ['program', 'library'], isProfiled: true },
  'closed tables': { hardened: ['program', 'plugin'], isClosed: true },
  'known run times, and a plugin with writable vtables': {
    hardened: ['program'],
    flags: { program: ['-DKNOWN_RUNTIMES'], plugin: ['-mcmodel=medium', '-mlarge-data-threshold=0'] },
  },
};

/** Runs a site, and returns the model's verdict once the outcome has been held against it. */
function compareVerdict(subject: Subject, site: Site, vptr: number) {
  const { process, description, models } = subject;
  const check = subject.checkOf(site);
  const verdict = models.get(site.module)!.verify(vptr, check);
  const { ending, askedRuntime } = subject.run(site, vptr);
  const entry = description.wordAt(vptr + check.slot * WORD);
  const expected = { pass: ['dispatched'], refuse: ['aborted'], either: ['dispatched', 'aborted'] }[verdict];
  // A table that cannot be read ends the program just as it would have without the check.
  if (entry === undefined && (check.strength === 'table' || site.relaxations.length > 0)) expected.push('faulted');
  // What stands in for a read of the header is still a call.
  if (check.slot === NO_SLOT && verdict !== 'refuse') expected.push('faulted');
  if (!expected.includes(ending))
    assert.fail(
      `${process.nameOf(vptr)} is to ${verdict}, but the call through ${process.nameOf(entry ?? 0)} ${ending}`,
    );
  if (ending === 'aborted')
    assert.match(
      process.stderr,
      new RegExp(`^vtv: invalid vptr 0x${BigInt(vptr).toString(16)} .*/${site.module}\\+0x.*\n$`),
    );
  return { verdict, ending, askedRuntime, entry };
}

/** Tries random vptrs at random sites, and adds each "strength verdict" to `seen`. */
function compareVerdicts(subject: Subject, seed: number, trials: number, seen: Set<string>): void {
  const { process, description, scenario, models, images } = subject;
  const sites = fc.constantFrom(...scenario.sites.filter(({ module }) => models.has(module)));
  const lots = fc.array(fc.nat(), { minLength: 24, maxLength: 24 });
  const property = fc.property(fc.noBias(sites), fc.noBias(arbitraryVptr), fc.noBias(lots), (site, plan, choices) => {
    eraseForgeries(process);
    const vptr = makeVptr(process, description, subject.checkOf(site), plan);
    let drawn = 0;
    const choose = <Item>(items: readonly Item[]) => items[choices[drawn++] % items.length];
    process.isSingleThreaded = choose([false, true]);
    process.areUpperHalvesInUse = choose([false, true]);
    const { verdict, ending, entry } = compareVerdict(subject, site, vptr);
    seen.add(`${site.check.strength} ${verdict}`);
    const map = mapOf(process, images[site.module]);
    if (map === 0) return;
    // Neither the hints that the first run has left nor an attacker's may change the outcome.
    const outcomes = [compareVerdict(subject, site, vptr).ending];
    const originals = description.of(images[site.module]).vtables.map(({ addressPoint }) => addressPoint);
    misleadHints(process, map, [vptr, entry ?? 0], originals.slice(0, 4), choose);
    outcomes.push(compareVerdict(subject, site, vptr).ending);
    if (entry !== undefined && !site.relaxations.includes('copied')) assert.deepEqual(outcomes, [ending, ending]);
  });
  fc.assert(property, { seed, numRuns: trials, endOnFailure: true, includeErrorInReport: true });
  eraseForgeries(process);
}

/** The map must know just the modules that the model's does, and nothing that it leads to may be writable. */
function compareMaps({ process, description, images, models, map }: Subject): void {
  const { memory } = process;
  const recorded = process.images.filter((image) => map.recorded.includes(description.of(image)));
  for (const name of models.keys()) {
    const address = mapOf(process, images[name]);
    assert.deepEqual(
      recordedStarts(process, address),
      recorded.map(({ start }) => start).sort((a, b) => a - b),
    );
    const records = recordsIn(process, address);
    const indexes = records.map((record) => Number(memory.read(record + Loaded.index))).filter((index) => index);
    const own = [Config.mapVariables, Config.state, Config.imports].map((each) => placeIn(process, images[name], each));
    for (const place of [address, ...records, ...indexes, ...own]) assert.equal(memory.flagsAt(place), PF.R);
  }
}

/** Once it has been seen, a vtable of a module in the map needs no more than the trampoline. */
function countQuickPasses(subject: Subject): number {
  const { scenario, models, map, description } = subject;
  const sites = scenario.sites.filter(({ module, check }) => models.has(module) && check.slot === 0);
  const vtables = map.recorded
    .filter(({ kind }) => kind !== 'C library')
    .flatMap((module) => module.vtables.slice(0, 9));
  // A positive offset to top is found only in construction vtables, and too seldom for start-up to look for it.
  const usual = vtables.filter(({ addressPoint }) => description.wordAt(addressPoint - 2 * WORD)! <= 0);
  const site = sites.find(({ check }) => check.strength === 'vtable')!;
  return usual.filter(({ addressPoint }) => {
    if (compareVerdict(subject, site, addressPoint).verdict !== 'pass') return false;
    assert.equal(subject.run(site, addressPoint).askedRuntime, false, subject.process.nameOf(addressPoint));
    return true;
  }).length;
}

/** A vtable in writable data stops passing once its entry has been changed. */
function checkStaticVtables(subject: Subject): void {
  const { process, description, images, scenario } = subject;
  const site = scenario.sites.find(({ check }) => check.strength === 'vtable' && check.slot === 0)!;
  const { vtables, regions, procedures } = description.of(images.plugin);
  const isVariable = (address: number) =>
    regions.find(({ start, end }) => address >= start && address < end)?.kind === 'variable';
  for (const { addressPoint } of vtables.filter((each) => each.slotCount > 0 && isVariable(each.addressPoint))) {
    const original = process.memory.read(addressPoint);
    process.memory.write(addressPoint, BigInt(procedures.find(({ use }) => use === 'callback')!.start));
    description.overwritten.add(addressPoint);
    assert.equal(compareVerdict(subject, site, addressPoint).verdict, 'refuse');
    process.memory.write(addressPoint, original);
    description.overwritten.clear();
  }
}

/** A table that a file holds passes at its start, and in writable data only while its entry is unchanged. */
function checkHeldTables(subject: Subject): void {
  const { process, description, images, scenario } = subject;
  const site = scenario.sites.find(
    ({ check, relaxations }) =>
      check.strength !== 'table' && [1, 2, 3].includes(check.slot) && relaxations.join().match(/^constant(,foreign)?$/),
  )!;
  for (const image of Object.values(images)) {
    const { functionTables, procedures } = description.of(image);
    for (const { start } of functionTables) assert.equal(compareVerdict(subject, site, start).verdict, 'pass');
    const table = image.addressOf(`${image.binary.name}_writable_table`);
    const place = table + site.check.slot * WORD;
    const original = process.memory.read(place);
    const other = procedures.find(({ use, start }) => use === 'callback' && start !== Number(original))!;
    process.memory.write(place, BigInt(other.start));
    description.overwritten.add(place);
    assert.equal(compareVerdict(subject, site, table).verdict, 'refuse');
    process.memory.write(place, original);
    description.overwritten.clear();
  }
}

/** A closed check needs no more than its trampoline for a table that it has seen, even if the entry is now another callback. */
function checkClosedTables(subject: Subject): void {
  const { process, description, images, scenario } = subject;
  const site = scenario.sites.find(
    ({ module, check, relaxations }) =>
      module === 'program' && [1, 2, 3].includes(check.slot) && relaxations.length > 0,
  )!;
  for (const image of Object.values(images)) {
    const { functionTables, procedures } = description.of(image);
    for (const { start } of functionTables) {
      assert.equal(compareVerdict(subject, site, start).verdict, 'pass');
      assert.equal(subject.run(site, start).askedRuntime, false, process.nameOf(start));
    }
    const table = image.addressOf(`${image.binary.name}_writable_table`);
    const place = table + site.check.slot * WORD;
    const original = process.memory.read(place);
    description.overwritten.add(place);
    for (const { start, use } of procedures.filter((each) => each.use !== 'none')) {
      process.memory.write(place, BigInt(start));
      assert.equal(compareVerdict(subject, site, table).verdict, use === 'callback' ? 'pass' : 'refuse');
    }
    process.memory.write(place, BigInt(HEAP.end));
    assert.equal(compareVerdict(subject, site, table).verdict, 'refuse');
    process.memory.write(place, original);
    description.overwritten.clear();
  }
}

/** What was learnt of a plugin must not let its vptrs pass once other memory lies there. */
function checkPluginIsForgotten(subject: Subject): void {
  const { process, description, images, scenario } = subject;
  const { start, end } = images.plugin;
  const { vtables } = description.of(images.plugin);
  const sites = scenario.sites.filter(
    ({ module, check }) => module !== 'plugin' && check.strength !== 'table' && check.slot === 0,
  );
  const siteFor = (position: number) => sites[position % sites.length];
  const copies = vtables.map(({ addressPoint, slotCount }, position) => {
    subject.run(siteFor(position), addressPoint);
    return process.memory.readBytes(addressPoint - 2 * WORD, (slotCount + 2) * WORD);
  });
  subject.unloadPlugin();
  process.memory.map(start, end - start, PF.R | PF.W);
  vtables.forEach(({ addressPoint }, position) => {
    process.memory.writeBytes(addressPoint - 2 * WORD, copies[position]);
    if (siteFor(position).relaxations.length === 0)
      assert.equal(subject.run(siteFor(position), addressPoint).ending, 'aborted');
  });
}

Object.entries(RECIPES).forEach(([title, settings], position) => {
  test.serial(`verdicts and the map agree with the model: ${title}`, async (t) => {
    const recipe = { ...settings, seed: 100 * SEED + position };
    const scenario = await buildScenario(recipe);
    const lanes = fc.shuffledSubarray([0, 3, 9, 21, 30], { minLength: 5 });
    const layouts = fc.sample(
      lanes.chain((order) => fc.tuple(...order.map(arbitraryBias))),
      { seed: recipe.seed, numRuns: LAYOUTS },
    );
    const seen = new Set<string>();
    layouts.forEach((biases, layout) => {
      const subject = new Subject(scenario, recipe, biases, layout % 2 === 1);
      const seed = 10 * recipe.seed + 2 * layout;
      // The plugin may be there already, loaded by a constructor; it must still not be taken for permanent.
      if (layout % 2 === 0) subject.loadPlugin();
      compareVerdicts(subject, seed, TRIALS.beforeStart, seen);
      for (const name of subject.models.keys()) subject.initialise(name);
      if (layout % 2 === 1) subject.loadPlugin();
      if (layout % 2 === 1 && subject.models.has('plugin')) subject.initialise('plugin');
      compareMaps(subject);
      t.true(countQuickPasses(subject) > 9);
      if (recipe.isClosed) checkClosedTables(subject);
      compareVerdicts(subject, seed + 1, TRIALS.afterStart, seen);
      checkStaticVtables(subject);
      if (recipe.isProfiled) checkHeldTables(subject);
      checkPluginIsForgotten(subject);
      compareMaps(subject);
    });
    for (const strength of ['class', 'vtable', ...(recipe.isClosed ? [] : ['table'])])
      t.true(seen.has(`${strength} pass`) && seen.has(`${strength} refuse`), strength);
  });
});
