// A whole generated program: a hierarchy, and scenarios that use it. Only the idioms have undefined behaviour.
import { globalPointerTo, writeClasses } from './class-source.js';
import { concreteDescendants, type Hierarchy, randomHierarchy, upcast } from './hierarchy.js';
import * as casts from './patterns/casts.js';
import * as chains from './patterns/chains.js';
import * as detours from './patterns/detours.js';
import * as filledRecords from './patterns/filled-records.js';
import * as flows from './patterns/flows.js';
import * as handedCallbacks from './patterns/handed-callbacks.js';
import * as idioms from './patterns/idioms.js';
import * as mergedCode from './patterns/merged-code.js';
import * as neighbours from './patterns/misleading-neighbours.js';
import * as padding from './patterns/padding.js';
import * as parameters from './patterns/parameters.js';
import * as pools from './patterns/pools.js';
import * as standardLibrary from './patterns/standard-library.js';
import * as storage from './patterns/storage.js';
import * as threadLocals from './patterns/thread-locals.js';
import * as untypedPlaces from './patterns/untyped-places.js';
import { Random } from './random.js';
import { Scenario } from './scenario.js';
import type { Source } from './source.js';
import { PRELUDE } from './values.js';

interface Group {
  readonly patterns: Readonly<Record<string, (scenario: Scenario) => void>>;
  /** The fewest and the most scenarios that a program draws from the group. */
  readonly count: readonly [number, number];
  /** The share of programs that draw from it at all. */
  readonly share?: number;
}

const GROUPS: readonly Group[] = [
  { patterns: { ...parameters, ...mergedCode, ...casts, ...storage }, count: [6, 12] },
  // These take long to compile.
  { patterns: standardLibrary, count: [2, 2], share: 0.1 },
  { patterns: { ...neighbours, ...untypedPlaces }, count: [3, 5] },
  { patterns: flows, count: [3, 5] },
  { patterns: chains, count: [2, 3] },
  { patterns: detours, count: [1, 2] },
  { patterns: { ...filledRecords, ...handedCallbacks }, count: [3, 4] },
  { patterns: pools, count: [2, 4] },
  { patterns: threadLocals, count: [1, 3] },
  { patterns: idioms, count: [1, 2], share: 0.5 },
  { patterns: padding, count: [1, 1], share: 1 / 8 },
];

export interface Program {
  readonly classes: Source;
  /** The statements with which `main` starts. */
  readonly setUp: readonly string[];
  readonly scenarios: readonly Scenario[];
}

export function generateProgram(seed: number): Program {
  const random = new Random(`program ${seed}`);
  const hierarchy = randomHierarchy(random);
  const chosen = GROUPS.flatMap(({ patterns, count, share = 1 }) =>
    random.chance(share) ? random.several(...count, () => random.pick(Object.entries(patterns))) : [],
  );
  return {
    classes: writeClasses(random, hierarchy),
    setUp: pointGlobals(random, hierarchy),
    scenarios: chosen.map(([name, write], index) => {
      const scenario = new Scenario(new Random(`scenario ${seed} ${index}`), hierarchy, `${name}${index}`);
      write(scenario);
      scenario.finish();
      return scenario;
    }),
  };
}

export function withoutIdioms(program: Program): Program {
  const isIdiom = ({ name }: Scenario): boolean => Object.keys(idioms).some((idiom) => name.startsWith(idiom));
  return { ...program, scenarios: program.scenarios.filter((scenario) => !isIdiom(scenario)) };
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
