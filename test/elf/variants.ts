// A small program as each linker lays out each kind of file, before and after hardening.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import type { ExecutionContext } from 'ava';
import type { Report } from '../../src/report/model.js';
import { type Build, toolsOf } from '../matrix/builds.js';
import { PROGRAM, readCase } from '../matrix/cases.js';
import { make } from '../matrix/make.js';
import { run, scratchFolder, succeed, testWith } from '../support/process.js';
import { hardenFile } from '../support/programs.js';
import { linkerFlags, words } from '../support/toolchains.js';

const LINKERS = ['bfd', 'gold', 'lld', 'mold'];
const EXECUTABLE = { subject: 'hijack', file: PROGRAM, attack: 'heap', victim: 'area_of', compile: '' };
const KINDS = {
  PIE: { ...EXECUTABLE, link: '' },
  'non-PIE': { ...EXECUTABLE, compile: '-fno-pie', link: '-no-pie' },
  static: { ...EXECUTABLE, link: '-static' },
  'static PIE': { ...EXECUTABLE, link: '-static-pie' },
  library: {
    subject: 'library',
    file: 'libcodec.so',
    attack: 'in-library',
    victim: 'apply_codec',
    compile: '',
    link: '',
  },
};
export type Kind = keyof typeof KINDS;
export const DYNAMIC_KINDS: Kind[] = ['PIE', 'non-PIE', 'library'];
const ALL_KINDS = Object.keys(KINDS) as Kind[];

/** A folder from which the program runs, and the file in it that is under test. */
export interface Copy {
  program: string;
  path: string;
}

export interface Variant {
  linker: string;
  kind: Kind;
  attack: string;
  /** The function in which the attack is stopped. */
  victim: string;
  report: Report;
  output: string;
  /** Each call gives a fresh copy, which the test may change. */
  original(): Copy;
  hardened(): Copy;
}

const variants = new Map<string, Promise<Variant>>();

async function makeVariant(linker: string, kind: Kind, build: Build): Promise<Variant> {
  const { subject, file, attack, victim } = KINDS[kind];
  const [plain, changed] = [join(scratchFolder(), 'original'), join(scratchFolder(), 'hardened')];
  await make(readCase(subject), build, plain);
  cpSync(plain, changed, { recursive: true });
  const { report } = await hardenFile(join(plain, file), {}, join(changed, file));
  const copyOf = (folder: string) => () => {
    const copy = scratchFolder();
    cpSync(folder, copy, { recursive: true, filter: (path) => !path.endsWith('.linked') });
    return { program: join(copy, PROGRAM), path: join(copy, file) };
  };
  const output = await succeed([join(plain, PROGRAM)]);
  return { linker, kind, attack, victim, report, output, original: copyOf(plain), hardened: copyOf(changed) };
}

/** Declares one test for each linker and kind of file. */
export function testVariants(
  title: string,
  { tools = [], kinds = ALL_KINDS, linkers = LINKERS }: { tools?: string[]; kinds?: Kind[]; linkers?: string[] },
  body: (t: ExecutionContext, variant: Variant) => Promise<void>,
): void {
  for (const linker of linkers) {
    // gold cannot link a static PIE.
    for (const kind of kinds.filter((each) => linker !== 'gold' || each !== 'static PIE')) {
      const build: Build = {
        name: `${linker}, ${kind}`,
        compiler: 'g++',
        compileFlags: words(`-O2 -g -fcf-protection=full ${KINDS[kind].compile}`),
        // Debian's start-up files lack the CET marks, so they must be forced, which gold cannot do.
        linkFlags: [
          ...linkerFlags(linker),
          ...words(`-Wl,--build-id ${linker === 'gold' ? '' : '-Wl,-z,shstk'} ${KINDS[kind].link}`),
        ],
      };
      testWith(...tools, ...toolsOf(build))(`${title} [${build.name}]`, async (t) => {
        if (!variants.has(build.name)) variants.set(build.name, makeVariant(linker, kind, build));
        await body(t, await variants.get(build.name)!);
      });
    }
  }
}

/** The copy behaves as the original did, and stops the attack that works on the original. */
export async function assertProtected(t: ExecutionContext, variant: Variant, { program }: Copy): Promise<void> {
  t.deepEqual(await run([program]), { status: 0, signal: null, stdout: variant.output, stderr: '' });
  t.regex((await run([variant.original().program, variant.attack])).stdout, /HIJACKED/);
  const attacked = await run([program, variant.attack]);
  t.is(attacked.signal, 'SIGABRT');
  t.regex(attacked.stderr, /^vtv: /);
}
