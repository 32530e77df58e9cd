// A generated process on the emulator, with a model beside each part of the run time.
import assert from 'node:assert/strict';
import { ET } from '../../src/elf/constants.js';
import { MapModel } from '../../src/runtime/map-model.js';
import { type Check, RuntimeModel } from '../../src/runtime/model.js';
import { HEAP, LinuxProcess } from '../emulator/linux.js';
import type { Image } from '../emulator/loader.js';
import { Description } from './description.js';
import { keptForCallee, libc, libstdcxx, runToDispatch } from './emulated.js';
import type { ModuleName } from './hierarchies.js';
import type { Recipe, Scenario, Site } from './scenario.js';

export class Subject {
  readonly process: LinuxProcess;
  readonly description: Description;
  readonly map: MapModel;
  readonly images = {} as Record<ModuleName, Image>;
  readonly models = new Map<ModuleName, RuntimeModel>();

  constructor(
    readonly scenario: Scenario,
    private readonly recipe: Recipe,
    private readonly biases: number[],
    isOldSystem = false,
  ) {
    const { program, library } = scenario.binaries;
    this.process = new LinuxProcess(isOldSystem ? ['_dl_find_object'] : []);
    this.process.hasXsave = !isOldSystem;
    this.description = new Description(this.process, scenario.notes, scenario.families);
    this.map = new MapModel(this.description);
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
    if (this.models.delete('plugin')) {
      this.process.finalise(this.images.plugin);
      this.map.finish(this.description.of(this.images.plugin));
    }
    this.process.unload(this.images.plugin);
  }

  initialise(name: ModuleName): void {
    const { process, images } = this;
    const hook = images[name].addressOf('__vtv_start');
    assert.equal(images[name].firstInitialiser, hook);
    process.resetStack();
    process.syscalls = [];
    process.call(hook, 0, 0, 0);
    // A sandbox that lets a library be loaded allows these.
    assert.deepEqual(
      process.syscalls.filter((call) => !['mmap', 'mprotect', 'munmap'].includes(call)),
      [],
    );
    this.map.start(this.description.of(images[name]));
  }

  checkOf({ module, check, relaxations }: Site): Check {
    const generator = () =>
      this.recipe.isProfiled ? 'any' : this.description.wordAt(this.images[module].addressOf('proxy_typeinfo'));
    return {
      ...check,
      admitsCopies: relaxations.includes('copied'),
      admitsConstants: relaxations.includes('constant'),
      admitsForeign: relaxations.includes('foreign'),
      isClosed: relaxations.includes('closed'),
      admitsHooks: relaxations.includes('hooked'),
      generator: relaxations.includes('generated') ? generator() : undefined,
    };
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
    const module = this.description.of(this.images[name]);
    if (this.recipe.hardened.includes(name))
      this.models.set(name, new RuntimeModel(this.description, module, this.recipe.strict));
  }
}
