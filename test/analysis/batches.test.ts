import { readFileSync } from 'node:fs';
import test from 'ava';
import { Analyst } from '../../src/analysis/analyst.js';
import { analyseBatch, attach, detach } from '../../src/analysis/batches.js';
import { Module } from '../../src/elf/module.js';
import { compile, fixture } from '../support/programs.js';

test("a batch that crosses threads refers to the receiver's own functions and classes", async (t) => {
  const bytes = readFileSync(await compile(['-O2', '-g', fixture('calls/evidence.cc')]));
  const [sender, receiver] = [new Analyst(new Module(bytes), {}), new Analyst(new Module(bytes), {})];
  const results = analyseBatch(sender, 0);
  detach(results, new Map(sender.hierarchy.recovered.map((type, index) => [type, index])));
  const received = attach(structuredClone({ batch: 0, results, warnings: [] }), receiver).flatMap(({ calls }) => calls);
  const own = analyseBatch(receiver, 0).flatMap(({ calls }) => calls);
  t.true(own.some(({ checkpoints }) => checkpoints[0].demand.classes.length > 0));
  t.is(received.length, own.length);
  received.forEach(({ call, checkpoints }, at) => {
    t.is(call.routine, own[at].call.routine);
    t.is(checkpoints[0].demand.classes[0], own[at].checkpoints[0].demand.classes[0]);
  });
});
