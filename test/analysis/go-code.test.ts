import { join } from 'node:path';
import { callCountsOf, coverageOf } from '../../src/report/summary.js';
import { run, scratchFolder, succeed, testWith } from '../support/process.js';
import { fixture, hardenFile } from '../support/programs.js';

testWith('go')("in a cgo program the C++ call is checked, and Go's own calls do not count as skipped", async (t) => {
  const folder = scratchFolder();
  const [program, stripped] = [join(folder, 'program'), join(folder, 'stripped')];
  const env = { GOCACHE: join(folder, 'cache'), GOPATH: join(folder, 'path'), GOPROXY: 'off', CGO_ENABLED: '1' };
  await succeed(['go', 'build', '-buildvcs=false', '-o', program], { cwd: fixture('code/cgo'), env });
  await succeed(['strip', program, '-o', stripped]);
  t.is((await run([program, 'forged'])).stdout, 'HIJACKED\n');
  for (const input of [program, stripped]) {
    const { path, report } = await hardenFile(input);
    t.is(report.sites.length, 1, input);
    t.is(coverageOf(callCountsOf(report.summary)), 100, input);
    t.is(await succeed([path]), '15\n');
    // Go's run time catches SIGABRT, and exits with a status of its own.
    const { status, stdout, stderr } = await run([path, 'forged']);
    t.not(status, 0);
    t.is(stdout, '');
    t.regex(stderr, /^vtv: /);
  }
});
