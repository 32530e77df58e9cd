// A short run. scripts/fuzz.ts makes long ones, and repeats single seeds.
import test from 'ava';
import { inspect } from '../../src/inspect.js';
import { testWith } from '../support/process.js';
import { mutate } from '../../scripts/fuzz/mutations.js';
import { faultOf, Sandbox } from '../../scripts/fuzz/sandbox.js';
import { findStructures } from '../../scripts/fuzz/structures.js';
import { buildSubject, SUBJECTS, toolsOf } from '../../scripts/fuzz/subjects.js';

const SEEDS = 40;

const sandbox = new Sandbox();
test.after.always(() => sandbox.close());

for (const subject of SUBJECTS) {
  testWith(...toolsOf(subject))(`mutants of ${subject} are read or refused`, async (t) => {
    const bytes = await buildSubject(subject);
    const { kind, summary } = await inspect(bytes);
    t.true(kind === 'object' || Object.values(summary.checked).some(Boolean), 'its mutants would not be rewritten');
    const structures = findStructures(bytes);
    const endings = new Set<string>();
    for (let seed = 1; seed <= SEEDS; seed++) {
      const mutant = mutate(bytes, structures, seed);
      const trial = await sandbox.try(mutant.bytes);
      t.is(faultOf(trial), undefined, `seed ${seed}: ${mutant.changes.join('; ')}`);
      endings.add(trial.inspect.kind);
    }
    t.true(endings.has('success') && endings.has('refusal'), 'the mutations are too mild or too harsh to test much');
  });
}
