// Feeds seeded mutations of compiled fixtures to `harden` and `inspect`, which must succeed or throw an InputError.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import yargs from 'yargs';
import { mutate } from './fuzz/mutations.js';
import { faultOf, Sandbox } from './fuzz/sandbox.js';
import { findStructures } from './fuzz/structures.js';
import { buildSubject, SUBJECTS } from './fuzz/subjects.js';

const flags = await yargs(process.argv.slice(2))
  .usage('npx tsx scripts/fuzz.ts [options]\n\nTo repeat one finding: --subject NAME --first SEED --count 1')
  .options({
    minutes: { type: 'number', default: 10, describe: 'Stop after this long' },
    first: { type: 'number', default: 1, describe: 'The first seed' },
    count: { type: 'number', default: Infinity, describe: 'Stop after this many seeds' },
    subject: { type: 'array', string: true, choices: SUBJECTS, describe: 'Mutate only these builds' },
    keep: { type: 'string', default: 'build/fuzz', describe: 'Where the first input of each fault goes' },
  })
  .version(false)
  .strict()
  .parseAsync();

const subjects = [];
for (const name of flags.subject ?? SUBJECTS) {
  const bytes = await buildSubject(name);
  subjects.push({ name, bytes, structures: findStructures(bytes) });
}

const sandbox = new Sandbox();
const tally = { success: 0, refusal: 0, fault: 0 };
const causes = new Set<string>();
const deadline = Date.now() + flags.minutes * 60_000;
let seed = flags.first;
for (; seed < flags.first + flags.count && Date.now() < deadline; seed++) {
  for (const { name, bytes, structures } of subjects) {
    const mutant = mutate(bytes, structures, seed);
    const trial = await sandbox.try(mutant.bytes);
    const fault = faultOf(trial);
    tally[fault ? 'fault' : trial.inspect.kind]++;
    if (!fault || causes.has(causeOf(fault, name))) continue;
    causes.add(causeOf(fault, name));
    const path = join(flags.keep, `${name}-${seed}`);
    mkdirSync(flags.keep, { recursive: true });
    writeFileSync(path, mutant.bytes);
    console.log([`${name}, seed ${seed}, kept as ${path}`, ...mutant.changes, fault, ''].join('\n'));
  }
}
sandbox.close();
console.log(`seeds ${flags.first} to ${seed - 1} on ${subjects.length} builds`);
console.log(`${tally.success} read, ${tally.refusal} refused, ${tally.fault} faults of ${causes.size} causes`);
process.exitCode = tally.fault > 0 ? 1 : 0;

/** Faults are alike if the same lines threw them. Those without a stack are told apart by their subject. */
function causeOf(fault: string, subject: string): string {
  return (
    fault
      .match(/\/src\/\S+/g)
      ?.slice(0, 2)
      .join() ?? `${subject} ${fault}`
  );
}
