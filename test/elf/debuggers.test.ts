// Debuggers find their way through the added code.
import { run, testWith } from '../support/process.js';
import { compile, fixture, hardenFile } from '../support/programs.js';
import { testVariants } from './variants.js';

/** The functions on the stack when the program first gets a signal, innermost first. */
async function backtrace(...command: string[]): Promise<string[]> {
  const settings = ['set debuginfod enabled off', 'set auto-load off'].flatMap((line) => ['-iex', line]);
  const { stdout } = await run(['gdb', '-nx', '-batch', ...settings, '-ex', 'run', '-ex', 'bt', '--args', ...command]);
  return [...stdout.matchAll(/^#\d+ +(?:0x\w+ in )?([^ (]+)/gm)].map(([, name]) => name);
}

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
