// A whole generated program: a hierarchy, and scenarios that use it. None has undefined behaviour.
import { globalPointerTo, writeClasses } from './class-source.js';
import { concreteDescendants, type Hierarchy, randomHierarchy, upcast } from './hierarchy.js';
import * as casts from './patterns/casts.js';
import * as chains from './patterns/chains.js';
import * as detours from './patterns/detours.js';
import * as filledRecords from './patterns/filled-records.js';
import * as flows from './patterns/flows.js';
import * as handedCallbacks from './patterns/handed-callbacks.js';
import * as mergedCode from './patterns/merged-code.js';
import * as neighbours from './patterns/misleading-neighbours.js';
import * as parameters from './patterns/parameters.js';
import * as standardLibrary from './patterns/standard-library.js';
import * as storage from './patterns/storage.js';
import * as untypedPlaces from './patterns/untyped-places.js';
import { Random } from './random.js';
import { Scenario } from './scenario.js';
import type { Source } from './source.js';
import { PRELUDE } from './values.js';

const LIGHT_PATTERNS = Object.entries({ ...parameters, ...mergedCode, ...casts, ...storage });
const HEAVY_PATTERNS = Object.entries(standardLibrary);
/** Each of these breaks the premise of some source of evidence. */
const TRAPS = Object.entries({ ...neighbours, ...untypedPlaces });
const FLOWS = Object.entries(flows);
const CHAINS = Object.entries(chains);
const DETOURS = Object.entries(detours);
const HANDOVERS = Object.entries({ ...filledRecords, ...handedCallbacks });
const SHARE_WITH_HEAVY_PATTERNS = 0.1;

export interface Program {
  readonly classes: Source;
  /** The statements with which `main` starts. */
  readonly setUp: readonly string[];
  readonly scenarios: readonly Scenario[];
}

/** The optional groups come last and are drawn apart, so that the rest of a seed's program is the same without them. */
export function generateProgram(
  seed: number,
  { hasTraps = true, hasChains = true, hasDetours = true, hasHandovers = true } = {},
): Program {
  const random = new Random(`program ${seed}`);
  const hierarchy = randomHierarchy(random);
  const patterns = random.several(6, 12, () => random.pick(LIGHT_PATTERNS));
  if (random.chance(SHARE_WITH_HEAVY_PATTERNS))
    patterns.push(...random.several(2, 2, () => random.pick(HEAVY_PATTERNS)));
  const traps = new Random(`traps ${seed}`);
  if (hasTraps)
    patterns.push(...traps.several(3, 5, () => traps.pick(TRAPS)), ...traps.several(3, 5, () => traps.pick(FLOWS)));
  if (hasChains) patterns.push(...traps.several(2, 3, () => traps.pick(CHAINS)));
  if (hasDetours) patterns.push(...traps.several(1, 2, () => traps.pick(DETOURS)));
  if (hasHandovers) patterns.push(...traps.several(3, 4, () => traps.pick(HANDOVERS)));
  return {
    classes: writeClasses(random, hierarchy),
    setUp: pointGlobals(random, hierarchy),
    scenarios: patterns.map(([name, write], index) => {
      const scenario = new Scenario(new Random(`scenario ${seed} ${index}`), hierarchy, `${name}${index}`);
      write(scenario);
      scenario.finish();
      return scenario;
    }),
  };
}

/** These objects are never destroyed, as those with static storage may use them until the very end. */
function pointGlobals(random: Random, hierarchy: Hierarchy): string[] {
  return hierarchy.classes.map((type) => {
    const actual = random.pick(concreteDescendants(hierarchy, type));
    return `${globalPointerTo(type)} = ${upcast(random, `new ${actual.name}`, actual, type)};`;
  });
}

/** The contents of each source file, by its name. */
export function sourceFiles({ classes, setUp, scenarios }: Program): Record<string, string> {
  const parts = [classes, ...scenarios];
  const unit = (index: number): string[] => ['#include "program.h"', ...parts.flatMap(({ units }) => units[index])];
  const steps = scenarios.map(({ name }) => `${name}(); printf("${name} %u\\n", hide(sum));`);
  const join = (lines: string[]): string => `${lines.join('\n')}\n`;
  return {
    'program.h': join([PRELUDE, ...parts.flatMap(({ header }) => header), 'extern unsigned sum;']),
    'main.cc': join([...unit(0), `int main() {\n  ${[...setUp, ...steps].join('\n  ')}\n}`]),
    'other.cc': join([...unit(1), 'unsigned sum;', 'NOINLINE void note(unsigned value) { sum = sum * 31 + value; }']),
  };
}
