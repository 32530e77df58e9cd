import { readFileSync } from 'node:fs';
import test from 'ava';
import { Analyst } from '../../src/analysis/analyst.js';
import { attach, detach } from '../../src/analysis/crossing.js';
import { summariseBatch } from '../../src/analysis/team.js';
import { Module } from '../../src/elf/module.js';
import { compile, fixture } from '../support/programs.js';

function classesIn(value: unknown, seen = new Set<unknown>()): object[] {
  if (typeof value !== 'object' || value === null || seen.has(value)) return [];
  seen.add(value);
  if ('mangledName' in value) return [value];
  return (value instanceof Map ? [...value.values()] : Object.values(value)).flatMap((each) => classesIn(each, seen));
}

// A small file is done before a worker has started, so this does a worker's part by hand.
test("summaries that cross threads equal the receiver's own, and refer to its classes", async (t) => {
  const bytes = readFileSync(await compile(['-O2', '-g', '-shared', '-fPIC', fixture('calls/flows.cc')]));
  const [sender, receiver] = [new Analyst(new Module(bytes), {}), new Analyst(new Module(bytes), {})];
  const indexes = new Map(sender.hierarchy.recovered.map((type, index) => [type, index]));
  const received = attach(structuredClone(detach(summariseBatch(sender, 0), indexes)), receiver.hierarchy);
  const own = summariseBatch(receiver, 0);
  t.deepEqual(received, own);
  const ownClasses = classesIn(own);
  t.true(ownClasses.length > 1);
  t.true(classesIn(received).every((type) => ownClasses.includes(type)));
});
