// Debuggers find their way through the added code.
import { readFileSync } from 'node:fs';
import { run, succeed, testWith } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';
import { testVariants } from './variants.js';

async function gdb(commands: string[], ...operands: string[]): Promise<string> {
  const settings = ['set debuginfod enabled off', 'set auto-load off'].flatMap((line) => ['-iex', line]);
  return (await run(['gdb', '-nx', '-batch', ...settings, ...commands.flatMap((line) => ['-ex', line]), ...operands]))
    .stdout;
}

/** Innermost first. A trampoline that stands in for its function counts as that function. */
function framesIn(output: string): string[] {
  return [...output.matchAll(/^#\d+ +(?:0x\w+ in )?([^ (]+)/gm)].map(([, name]) => name);
}

/** The functions on the stack when the program first gets a signal. */
async function backtrace(...command: string[]): Promise<string[]> {
  return framesIn(await gdb(['run', 'bt'], '--args', ...command));
}

const SOURCE = fixture('layout/debugged.cc');
const lineOf = (mark: string) => `debugged.cc:${readFileSync(SOURCE, 'utf8').split(mark)[0].split('\n').length}`;
const library = await compile(['-O2', '-g', '-shared', '-fPIC', '-DLIBRARY', SOURCE], { name: 'libdebugged.so' });
const plain = await compile(['-O2', '-g', '-fno-devirtualize-speculatively', SOURCE, library]);
const { path: hardened, report } = await hardenFile(plain);

testWith('gdb')('a breakpoint on every line is hit as often as in the original, with every call checked', async (t) => {
  const lines = readFileSync(SOURCE, 'utf8').split('\n');
  const commands = lines.map((_, line) => `dprintf debugged.cc:${line + 1},"line ${line + 1}\\n"`);
  const trace = async (path: string) => (await gdb([...commands, 'run'], path)).match(/^line \d+|exited \w+/gm)!;
  const before = await trace(plain);
  t.true(before.length > 20 && before.at(-1) === 'exited normally');
  t.deepEqual(await trace(hardened), before);
  t.is(report.summary.skipped, 0);
});

testWith('gdb')("step enters a virtual method, another module's too, and next passes over it", async (t) => {
  const commands = ['step', 'bt 1', 'continue', 'step', 'bt 1', 'continue', 'next', 'bt 1'];
  const output = await gdb([`break ${lineOf('// the call')}`, 'run', ...commands], hardened);
  t.deepEqual(framesIn(output), ['Own::send', 'Foreign::send', 'deliver']);
});

testWith('gdb')('a fault at a tail call shows its function, in the core of the stripped file too', async (t) => {
  t.deepEqual(await backtrace(hardened, 'null'), ['flush', 'main']);
  const [shipped, core] = [`${hardened}.shipped`, `${hardened}.core`];
  await succeed(['strip', hardened, '-o', shipped]);
  await gdb(['run', `gcore ${core}`], '--args', shipped, 'null');
  t.deepEqual(framesIn(await gdb(['bt'], hardened, core)).slice(-2), ['flush', 'main']);
});

testVariants('shows gdb the way from a violation to main', { tools: ['gdb'] }, async (t, variant) => {
  const frames = await backtrace(variant.hardened().program, variant.attack);
  t.regex(frames[0], /^__vtv_/);
  // The victim leaves no frame if its call is a tail call.
  t.deepEqual(
    frames.filter((name) => !name.startsWith('__vtv_') && name !== variant.victim),
    ['main'],
  );
});

for (const flags of ['-O0', '-O2', '-Os -no-pie']) {
  testWith('gdb')(`shows gdb the way from a null this to main [${flags}]`, async (t) => {
    const original = await compile([...flags.split(' '), '-g', fixture('cases/non_call_exceptions.cc')]);
    const frames = await backtrace((await hardenFile(original)).path);
    t.deepEqual(await backtrace(original), ['with_cleanup', 'attempt', 'main']);
    t.deepEqual(
      frames.filter((name) => !name.startsWith('__vtv_')),
      ['with_cleanup', 'attempt', 'main'],
    );
  });
}

testVariants(
  'runs under valgrind with no complaint',
  { tools: ['valgrind'], kinds: ['PIE', 'library'], linkers: ['bfd', 'lld'] },
  async (t, variant) => {
    const { program } = variant.hardened();
    t.like(await run(['valgrind', '--quiet', program]), { status: 0, stdout: variant.output, stderr: '' });
    t.regex((await run(['valgrind', '--quiet', program, variant.attack])).stderr, /^vtv: /m);
  },
);
