// Builds a generated process, learns the truth about its vtables by running it, and hardens some of its modules.
import { readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import fc from 'fast-check';
import { analyse } from '../../src/analysis/analysis.js';
import { NO_SLOT, SITE_RELAXATIONS, STRENGTHS } from '../../src/calls/model.js';
import { Module } from '../../src/elf/module.js';
import { DEFAULT_POLICY } from '../../src/options.js';
import { install } from '../../src/install/install.js';
import { checksOf } from '../../src/patch/steps.js';
import type { Check } from '../../src/runtime/model.js';
import { Relaxations } from '../../src/runtime/relaxations.js';
import { append } from '../../src/support/collections.js';
import { Binary } from '../emulator/loader.js';
import { scratchFolder, succeed } from '../support/process.js';
import { fixture } from '../support/programs.js';
import { isVtableSymbol, type Notes, placeName } from './description.js';
import { generateHierarchy, type ModuleName, MODULES } from './hierarchies.js';

export interface Recipe {
  readonly seed: number;
  readonly hardened: readonly ModuleName[];
  readonly flags?: Partial<Record<ModuleName, string[]>>;
  readonly strict?: boolean;
  /** Gives the checks the relaxations that a single site can have. */
  readonly isProfiled?: boolean;
  /** Closes the checks that would be of `table` strength. */
  readonly isClosed?: boolean;
}

export interface Site {
  readonly module: ModuleName;
  readonly symbol: string;
  readonly check: Check;
  readonly relaxations: readonly string[];
}

export interface Scenario {
  readonly binaries: Readonly<Record<ModuleName, Binary>>;
  readonly notes: Notes;
  /** By a module's name and an address point in it, the family that hardening has put it in. */
  readonly families: Map<string, string>;
  readonly sites: readonly Site[];
}

// Each site must keep its own code and its own indirect branch. With strict aliasing, GCC 12 leaves stale vptrs in
// some virtual bases, which would falsify the notes.
const COMMON_FLAGS = ['-w', '-O2', '-fno-ipa-icf', '-fno-devirtualize', '-fno-strict-aliasing'];

const USES = ['call', 'call', 'call', 'header', 'call', 'call', 'member pointer'] as const;

export async function buildScenario(recipe: Recipe): Promise<Scenario> {
  const { seed, hardened, flags = {} } = recipe;
  const folder = scratchFolder();
  const pathOf = (name: ModuleName) => join(folder, name);
  writeFileSync(join(folder, 'hierarchy.h'), generateHierarchy(seed));
  const binaries = {} as Record<ModuleName, Binary>;
  for (const name of MODULES) {
    const linking =
      name === 'program'
        ? ['-rdynamic', pathOf('library'), `-Wl,-rpath,${folder}`, '-ldl']
        : ['-shared', '-fPIC', `-Wl,-soname,${name}`];
    const source = [`-DMODULE=${name}`, `-DIS_${name}`, `-I${folder}`, fixture('runtime/module.cc')];
    await succeed(['g++', ...COMMON_FLAGS, ...source, ...linking, ...(flags[name] ?? []), '-o', pathOf(name)]);
    binaries[name] = new Binary(pathOf(name), readFileSync(pathOf(name)));
  }
  const notes = readNotes(await succeed([pathOf('program'), pathOf('plugin')]), binaries);
  const scenario = { binaries, notes, families: new Map<string, string>(), sites: [] as Site[] };
  for (const name of hardened) {
    const { bytes, sites, points } = await hardenWithRandomDemands(binaries[name], recipe);
    binaries[name] = new Binary(pathOf(name), bytes);
    for (const { address, classes } of points)
      if (classes[0]?.family) scenario.families.set(`${name} ${address}`, classes[0].mangledName);
    scenario.sites.push(...sites.map((site) => ({ ...site, module: name })));
  }
  return scenario;
}

function readNotes(output: string, binaries: Scenario['binaries']): Notes {
  const notes = new Map<string, string[]>();
  for (const line of new Set(output.trim().split('\n'))) {
    const [className, path, offset] = line.split(' ');
    const { file, symbols } = binaries[basename(path) as ModuleName];
    const vptr = file.loads[0].address + Number(offset);
    const { name, address } = [...symbols.values()].find(
      (each) => isVtableSymbol(each.name) && vptr > each.address && vptr <= each.address + each.size,
    )!;
    append(notes, placeName(name, vptr - address), className);
  }
  return notes;
}

/** The evidence for a call is no concern here, so each site's demand is drawn by lot. */
async function hardenWithRandomDemands({ file }: Binary, { seed, strict = false, isProfiled, isClosed }: Recipe) {
  const module = new Module(file);
  const analysis = await analyse(module, {});
  const checkpoints = analysis.patches
    .flatMap(checksOf)
    .flatMap(({ checkpoint }) => (checkpoint.demand.slot === NO_SLOT ? [] : checkpoint));
  const { recovered, table, points } = analysis.sets.hierarchy;
  const families = recovered.filter(({ family }) => family);
  const named = table.all.filter(({ mangledName }) => /^\dC\d+$/.test(mangledName));
  const known = named.length > 0 ? named : families;
  const strengths = [...STRENGTHS, 'class', 'class'] as const;
  const lots = fc.sample(fc.subarray(known, { minLength: 1, maxLength: 3 }), { seed, numRuns: checkpoints.length });
  const policy = { ...DEFAULT_POLICY, strict };
  const relaxations = new Relaxations(analysis.code, analysis.sets.hierarchy, policy);
  const sites = checkpoints.map((checkpoint, position) => {
    const strength = strengths[position % strengths.length];
    const classes = strength === 'class' ? lots[position].slice(0, position % 3 ? 1 : 3) : [];
    const use =
      strength === 'table' || classes[0]?.family || isProfiled || relaxations.runtimes.length > 0
        ? 'call'
        : USES[position % USES.length];
    const slot = use === 'header' ? NO_SLOT : checkpoint.demand.slot;
    const isOfMemberPointer = use === 'member pointer';
    const drawn = isProfiled ? SITE_RELAXATIONS.filter((_, bit) => (position >> bit) & 1) : [];
    const byProfile = isClosed && strength === 'table' ? (['closed'] as const) : drawn;
    const demanded = isClosed && strength === 'table' ? 'vtable' : strength;
    Object.assign(checkpoint, {
      demand: { strength: demanded, classes, slot, isOfMemberPointer, relaxations: byProfile },
    });
    const { name } = module.staticSymbols.find(
      ({ address, size }) => checkpoint.address >= address && checkpoint.address < address + size,
    )!;
    return {
      symbol: name,
      check: {
        strength: demanded,
        slot,
        isOfMemberPointer,
        isOfFamilies: !!classes[0]?.family,
        classes: classes.map(({ mangledName }) => mangledName),
      },
      relaxations: [...byProfile, ...relaxations.of(checkpoint.demand).map(({ relaxation }) => relaxation)],
    };
  });
  const counts = { class: 0, vtable: 0, table: 0, skipped: 0 };
  const { contents, ...installation } = install(analysis, policy, counts);
  return { ...installation, bytes: contents.read(0, contents.size), sites, points };
}
