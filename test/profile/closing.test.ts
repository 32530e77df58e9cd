// `closeTables`: what a closed call admits, and which calls stay open.
import fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import type { HardenOptions, Report } from '../../src/index.js';
import { formatSummary } from '../../src/report/summary.js';
import { run, scratchFolder, succeed } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';
import { listSymbols } from '../support/toolchains.js';

const fresh = (name: string) => join(scratchFolder(), name);
const named = await compile(['-O1', fixture('profile/closing.cc')]);
const symbols = await listSymbols(named);
const program = fresh('stripped');
await succeed(['strip', named, '-o', program]);
const hardened = (options: HardenOptions, file = program) => hardenFile(file, options, fresh('app'));

function siteIn({ sites }: Report, name: string, among = symbols) {
  const { address, size } = among.find((symbol) => symbol.name === name)!;
  return sites.find((site) => Number(site.address) >= address && Number(site.address) < address + size)!;
}

async function outcomes(path: string, ...actions: string[]) {
  const results = await Promise.all(actions.map((action) => run([path, action])));
  return results.map(({ stdout, signal }) => signal ?? stdout.split('\n')[0]);
}

test.serial('with no flag nothing is closed, and the summary says what would close the calls', async (t) => {
  const { path, report } = await hardened({});
  t.deepEqual(await outcomes(program, 'forged', 'shifted'), ['HIJACKED', 'HIJACKED']);
  t.deepEqual(await outcomes(path, 'forged', 'shifted'), ['HIJACKED', 'HIJACKED']);
  t.true(
    formatSummary(report).includes('  6 calls admit a forged table; build with -g, or use --trial, to close them'),
  );
});

test.serial('a closed call admits vtables and the tables of a file, and refuses forged and shifted ones', async (t) => {
  const { path, report } = await hardened({ closeTables: true });
  t.like(siteIn(report, 'read_gauge'), { check: 'vtable', evidence: 'closed', relaxations: ['closed'] });
  t.deepEqual(
    await outcomes(path, 'gauge', 'constant', 'tuned'),
    await outcomes(program, 'gauge', 'constant', 'tuned'),
  );
  t.deepEqual(await outcomes(path, 'forged', 'shifted', 'built'), ['SIGABRT', 'SIGABRT', 'SIGABRT']);
  t.true(formatSummary(report).includes('  3 calls closed to forged tables, and 3 left open'));
});

test.serial('a call stays open where the code treats its table as a structure', async (t) => {
  const { path, report } = await hardened({ closeTables: true });
  t.regex(siteIn(report, 'count_polls').keptOpen!, /data through the table/);
  t.regex(siteIn(report, 'poll_if_resettable').keptOpen!, /for null/);
  t.regex(siteIn(report, 'send_packet').keptOpen!, /not its first argument/);
  t.deepEqual(await outcomes(path, 'records'), await outcomes(program, 'records'));
});

test.serial('a call stays open where a run met a table on the heap, and only there', async (t) => {
  const records = fresh('records');
  await run([(await hardened({ record: true })).path, 'built'], { env: { VTV_LOGS_DIR: records } });
  const { path, report } = await hardened({ closeTables: true, profile: [records] });
  t.regex(siteIn(report, 'poll_built').keptOpen!, /met a writable table/);
  t.deepEqual(await outcomes(path, 'built', 'forged'), ['4', 'SIGABRT']);
});

test.serial('a call that rests on an earlier check is not left open', async (t) => {
  const library = await compile(['-O2', '-s', '-shared', '-fPIC', fixture('profile/reused-check.cc')]);
  const [open, closed] = await Promise.all([false, true].map((closeTables) => hardened({ closeTables }, library)));
  t.deepEqual([open.report.summary.checked.table, closed.report.summary.checked.table], [1, 0]);
});

test.serial('a file that the runs never loaded is left open', async (t) => {
  const records = fresh('records');
  fs.writeFileSync(records, 'vtv: seen 0123456789abcdef+0x0 loaded .\n');
  const { report } = await hardened({ closeTables: true, profile: [records], isProfileOptional: true });
  t.is(siteIn(report, 'read_gauge').check, 'table');
});

test.serial('a call stays open in a long stretch of code with no sign of C++', async (t) => {
  const library = fresh('library.c');
  const filler = 'asm(".text; .cfi_startproc; .rept 10000; movabs $1, %rax; .endr; ret; .cfi_endproc");';
  const call = 'int call(struct handle *each) { return each->table->run(each) + 1; }';
  fs.writeFileSync(library, `struct handle { struct { int (*run)(struct handle *); } *table; };\n${filler}\n${call}`);
  const mixed = await compile(['-O1', fixture('profile/closing.cc'), '-x', 'c', library]);
  const { report } = await hardened({ closeTables: true }, mixed);
  t.regex(siteIn(report, 'call', await listSymbols(mixed)).keptOpen!, /no sign of C\+\+/);
});
