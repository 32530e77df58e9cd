// Measures how the inference grows with a module: npx tsx scripts/inference-cost.ts FILE...
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { CastFinder } from '../src/calls/readers/casts.js';
import { recoverHierarchy } from '../src/classes/hierarchy.js';
import { Module } from '../src/elf/module.js';
import { Context } from '../src/facts/context.js';
import { callsIn } from '../src/facts/subjects.js';
import { Inference } from '../src/inference/inference.js';
import { FunctionCache } from '../src/x86/analysed-function.js';
import { CodeIndex } from '../src/x86/code-index.js';

const MEGABYTE = 1e6;

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc') as () => void;

function heapInUse(): number {
  collectGarbage();
  return process.memoryUsage().heapUsed;
}

function processorSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

function measure(path: string): string {
  const code = new CodeIndex(new Module(readFileSync(path)));
  const [functions, hierarchy] = [new FunctionCache(code), recoverHierarchy(code)];
  const [heapBefore, start] = [heapInUse(), processorSeconds()];
  const inference = new Inference(new Context(functions, hierarchy, undefined, new CastFinder(functions, hierarchy)));
  const decideAll = (): number => {
    let count = 0;
    for (const routine of code.routines.filter((each) => each.isDecodable && each.hasIndirectBranch)) {
      const fn = functions.of(routine);
      for (const use of callsIn(fn).keys()) count += Number(inference.ofCall(fn, use) !== undefined);
    }
    return count;
  };
  const calls = decideAll();
  const [seconds, kept] = [processorSeconds() - start, (heapInUse() - heapBefore) / MEGABYTE];
  const size = code.module.memory.code.reduce((sum, range) => sum + range.end - range.start, 0) / MEGABYTE;
  const cells = [`${size.toFixed(0)} MB`, calls, `${seconds.toFixed(0)} s`, `${(seconds / size).toFixed(2)} s`];
  return `| ${[basename(path), ...cells, `${kept.toFixed(0)} MB`].join(' | ')} |`;
}

console.log('| file | code | calls | processor time | for each MB | memory kept |');
for (const path of process.argv.slice(2)) console.log(measure(path));
