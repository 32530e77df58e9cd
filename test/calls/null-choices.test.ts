import test from 'ava';
import { compile, fixture, hardenFile } from '../support/programs.js';

const { report } = await hardenFile(
  await compile(['-O2', '-fno-devirtualize-speculatively', fixture('calls/null-choices.cc')]),
);

const ARRIVING = {
  moves_null: ['First'],
  moves_copy_of_null: ['First'],
  keeps_null: ['Second'],
  moves_object: ['First', 'Second'],
  tests_other: ['First', 'Second'],
  tests_half: ['First', 'Second'],
  changes_flags: ['First', 'Second'],
  replaces_null: ['First', 'Second'],
};

for (const [name, classes] of Object.entries(ARRIVING)) {
  test(`the conditional move in ${name} yields ${classes.join(' or ')}`, (t) => {
    const site = report.sites.find((each) => each.function === `${name}(First*, Second*)`);
    t.deepEqual(site?.class?.split(' | ').sort(), classes);
  });
}
