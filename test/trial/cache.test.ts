import fs from 'node:fs';
import test from 'ava';
import { harden } from '../../src/rewrite.js';
import { buildTill } from '../cli/command.js';
import { scratchFolder } from '../support/process.js';
import { compile, fixture } from '../support/programs.js';

const SUBJECTS: Record<string, () => Promise<string>> = {
  'a program with DWARF': buildTill,
  'code with no unwind tables': () =>
    compile(['-O2', '-s', '-fno-asynchronous-unwind-tables', '-fno-exceptions', fixture('code/no-bounds.cc')]),
  'a stripped user of the standard library': () => compile(['-O1', '-s', fixture('cases/standard_library.cc')]),
};

for (const [name, find] of Object.entries(SUBJECTS)) {
  test.serial(`a stored analysis gives the same file and report, with no search for calls: ${name}`, async (t) => {
    const path = await find();
    const [input, analysisCache] = [fs.readFileSync(path), scratchFolder()];
    const phases = new Set<string>();
    await harden(input, { path, analysisCache, record: true });
    const reused = await harden(input, { path, analysisCache, onProgress: ({ phase }) => phases.add(phase) });
    const fresh = await harden(input, { path });
    t.is(reused.status, 'hardened');
    t.false(phases.has('finding calls'));
    t.true(reused.bytes.equals(fresh.bytes));
    t.true(JSON.stringify({ ...reused, bytes: null }) === JSON.stringify({ ...fresh, bytes: null }));
  });
}
