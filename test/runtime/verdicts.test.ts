// The emitted checks, run on the emulator, against the model.
import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { ET, PF, WORD } from '../../src/elf/constants.js';
import { Config, RegistryEntry } from '../../src/runtime/layout.js';
import { findConfig } from '../../src/runtime/manifest.js';
import { ALL_VTABLES, RuntimeModel, type SetName, type Vtable } from '../../src/runtime/model.js';
import { HEAP, LinuxProcess } from '../emulator/linux.js';
import type { Image } from '../emulator/loader.js';
import { Description } from './description.js';
import { arbitraryBias, keptForCallee, libc, libstdcxx, runToDispatch } from './emulated.js';
import type { ModuleName } from './hierarchies.js';
import { buildScenario, type Recipe, type Scenario, type Site } from './scenario.js';
import { arbitraryVptr, eraseForgeries, makeVptr } from './vptrs.js';

/** A longer search takes other seeds. */
const SEED = Number(process.env.VTV_TEST_SEED ?? 0);
const LAYOUTS = 2;
const TRIALS = 400;

const NO_RELRO = ['-Wl,-z,norelro', '-Wl,-z,noseparate-code'];
const RECIPES: Record<string, Omit<Recipe, 'seed'>> = {
  'a PIE with unhardened modules': { hardened: ['program'], flags: { library: ['-Wl,-z,now'] } },
  'a program at a fixed address, and a plugin without RTTI': {
    hardened: ['program', 'library'],
    flags: { program: ['-fno-pie', '-no-pie'], plugin: ['-fno-rtti'] },
  },
  'strict libraries in an unhardened program': { hardened: ['library', 'plugin'], strict: true },
  'modules without RELRO': { hardened: ['program'], flags: { program: NO_RELRO, library: NO_RELRO } },
};

/** A scenario in memory, with a model for each hardened module. */
class Subject {
  readonly process: LinuxProcess;
  readonly description: Description;
  readonly images = {} as Record<ModuleName, Image>;
  readonly models = new Map<ModuleName, RuntimeModel>();

  constructor(
    readonly scenario: Scenario,
    private readonly recipe: Recipe,
    private readonly biases: number[],
    isOldSystem: boolean,
  ) {
    const { program, library } = scenario.binaries;
    this.process = new LinuxProcess(isOldSystem ? ['_dl_find_object'] : []);
    this.process.hasXsave = !isOldSystem;
    this.description = new Description(this.process, scenario.notes);
    const bias = program.file.headers.type === ET.EXEC ? 0 : biases[0];
    [this.images.program, this.images.library] = this.process.load(
      [program, bias],
      [library, biases[1]],
      [libstdcxx, biases[2]],
      [libc, biases[3]],
    );
    this.addModel('program');
    this.addModel('library');
  }

  loadPlugin(): void {
    [this.images.plugin] = this.process.load([this.scenario.binaries.plugin, this.biases[4]]);
    this.addModel('plugin');
  }

  unloadPlugin(): void {
    this.process.unload(this.images.plugin);
    this.models.delete('plugin');
  }

  initialise(name: ModuleName): void {
    const { process, images } = this;
    const hook = images[name].addressOf('__vtv_start');
    assert.equal(images[name].firstInitialiser, hook);
    process.resetStack();
    process.syscalls = [];
    process.call(hook, 0, 0, 0);
    assert.deepEqual(process.syscalls, ['mprotect']);
    this.models.get(name)!.initialise();
  }

  run({ module, symbol }: Site, vptr: number) {
    const { process, images } = this;
    process.resetStack();
    process.memory.write(HEAP.start, BigInt(vptr));
    process.enter(images[module].addressOf(symbol), HEAP.start, 1, 2, 3, 4, 5);
    process.vectors = 6n;
    const before = keptForCallee(process);
    const run = runToDispatch(process, images[module]);
    if (run.ending === 'dispatched') {
      assert.deepEqual(keptForCallee(process), before);
      assert.deepEqual(process.syscalls, []);
    }
    assert.deepEqual(run.strayWrites, []);
    return run;
  }

  private addModel(name: ModuleName): void {
    if (this.recipe.hardened.includes(name))
      this.models.set(
        name,
        new RuntimeModel(this.description, this.description.of(this.images[name]), this.recipe.strict),
      );
  }
}

/** Tries random vptrs at random sites, and adds each "strength verdict" to `seen`. */
function compareVerdicts(subject: Subject, seed: number, seen: Set<string>): void {
  const { process, description, scenario, models } = subject;
  const sites = fc.constantFrom(...scenario.sites.filter(({ module }) => models.has(module)));
  const property = fc.property(fc.noBias(sites), fc.noBias(arbitraryVptr), (site, plan) => {
    const vptr = makeVptr(process, description, site.check, plan);
    const verdict = models.get(site.module)!.verify(vptr, site.check);
    const { ending } = subject.run(site, vptr);
    const entry = description.wordAt(vptr + site.check.slot * WORD);
    const expected = { pass: ['dispatched'], refuse: ['aborted'], either: ['dispatched', 'aborted'] }[verdict];
    // A table that cannot be read ends the program just as it would have without the check.
    if (entry === undefined && site.check.strength === 'table') expected.push('faulted');
    if (!expected.includes(ending))
      assert.fail(
        `${process.nameOf(vptr)} is to ${verdict}, but the call through ${process.nameOf(entry ?? 0)} ${ending}`,
      );
    if (ending === 'aborted')
      assert.match(
        process.stderr,
        new RegExp(`^vtv: invalid vptr 0x${BigInt(vptr).toString(16)} .*/${site.module}\\+0x.*\n$`),
      );
    seen.add(`${site.check.strength} ${verdict}`);
  });
  fc.assert(property, { seed, numRuns: TRIALS, endOnFailure: true, includeErrorInReport: true });
  eraseForgeries(process);
}

/** The registry must hold nothing but what the model registers, and all of that which the static tables do not. */
function compareSets({ process, description, scenario, images, models }: Subject, name: ModuleName): void {
  const { memory } = process;
  const config = images[name].bias + findConfig(images[name].binary.file)!;
  const field = (offset: number) => Number(BigInt.asIntN(32, memory.read(config + offset, 4)));
  const sets: SetName[] = [ALL_VTABLES, ...scenario.classes[name]!];
  const registered = new Map(sets.map((set) => [set, [] as number[]]));
  for (let offset = 0; offset <= field(Config.registryMask); offset += RegistryEntry.size) {
    const entry = config + field(Config.registry) + offset;
    const vptr = Number(memory.read(entry + RegistryEntry.vptr));
    if (vptr !== 0) registered.get(sets[Number(memory.read(entry + RegistryEntry.tag, 4))])!.push(vptr);
  }
  const own = description.of(images[name]).vtables;
  // A positive offset to top is found only in construction vtables, and too seldom for start-up to look for it.
  const isSought = (vtable: Vtable) =>
    !own.includes(vtable) && description.wordAt(vtable.addressPoint - 2 * WORD)! <= 0;
  const checked = scenario.sites.filter(({ module }) => module === name).flatMap(({ check }) => check.classes);
  for (const [set, vptrs] of registered) {
    const members = models.get(name)!.membersOf(set);
    const isDue = set === ALL_VTABLES || checked.includes(set);
    const isMember = (vptr: number) => members.some(({ addressPoint }) => addressPoint === vptr);
    const mayBeMember = (vptr: number) => set === ALL_VTABLES && description.resemblesVtable(vptr);
    assert.deepEqual(
      vptrs.filter((vptr) => !isMember(vptr) && !mayBeMember(vptr)).map((vptr) => process.nameOf(vptr)),
      [],
      `too many in ${String(set)}`,
    );
    if (isDue)
      assert.deepEqual(
        members
          .filter((member) => isSought(member) && !vptrs.includes(member.addressPoint))
          .map(({ addressPoint }) => process.nameOf(addressPoint)),
        [],
        `too few in ${String(set)}`,
      );
  }
  for (const place of [Config.mapVariables, Config.registry, Config.state, Config.imports])
    assert.equal(memory.flagsAt(config + field(place)), PF.R);
}

/** What was learnt of a plugin must not let its vptrs pass once other memory lies there. */
function checkPluginIsForgotten(subject: Subject): void {
  const { process, description, images, scenario } = subject;
  const { start, end } = images.plugin;
  const { vtables } = description.of(images.plugin);
  const copies = vtables.map(({ addressPoint, slotCount }) =>
    process.memory.readBytes(addressPoint - 2 * WORD, (slotCount + 2) * WORD),
  );
  subject.unloadPlugin();
  process.memory.map(start, end - start, PF.R | PF.W);
  const sites = scenario.sites.filter(
    ({ module, check }) => module !== 'plugin' && check.strength !== 'table' && check.slot === 0,
  );
  vtables.forEach(({ addressPoint }, position) => {
    process.memory.writeBytes(addressPoint - 2 * WORD, copies[position]);
    assert.equal(subject.run(sites[position % sites.length], addressPoint).ending, 'aborted');
  });
}

Object.entries(RECIPES).forEach(([title, settings], position) => {
  test.serial(`verdicts and sets agree with the model: ${title}`, async (t) => {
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
      // The plugin may be there already, loaded by a constructor; it must still not be registered.
      if (layout % 2 === 0) subject.loadPlugin();
      compareVerdicts(subject, seed, seen);
      for (const name of subject.models.keys()) subject.initialise(name);
      if (layout % 2 === 1) subject.loadPlugin();
      if (layout % 2 === 1 && subject.models.has('plugin')) subject.initialise('plugin');
      for (const name of subject.models.keys()) compareSets(subject, name);
      compareVerdicts(subject, seed + 1, seen);
      checkPluginIsForgotten(subject);
    });
    for (const strength of ['class', 'vtable', 'table'])
      t.true(seen.has(`${strength} pass`) && seen.has(`${strength} refuse`), strength);
  });
});
