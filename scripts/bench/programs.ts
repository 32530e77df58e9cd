// The real programs that are measured, as Debian ships them, and the work that each is given.
import { copyFileSync, existsSync, mkdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { succeed } from '../support/commands.js';
import { hardenedCopy } from './hardened-copies.js';
import type { Command } from './measure.js';
import { fixture, type Settings } from './settings.js';

export interface RealProgram {
  readonly name: string;
  readonly packages: string;
  readonly executable: string;
  /** Those that are hardened with it. */
  readonly libraries: readonly string[];
  /** Writes the input into a folder, and returns the arguments for a run in that folder. */
  readonly prepare: (folder: string) => Promise<string[]>;
  /** Where the result is, unless it is printed. */
  readonly outputFile?: string;
}

const inLibraries = (...names: string[]): string[] => names.map((name) => `/usr/lib/x86_64-linux-gnu/${name}`);

export const CLANG: RealProgram = {
  name: 'clang',
  packages: 'clang-16',
  executable: '/usr/bin/clang++-16',
  libraries: inLibraries('libLLVM-16.so.1', 'libclang-cpp.so.16', 'libstdc++.so.6'),
  async prepare(folder) {
    // A copy of the compiler would not find its own headers.
    await succeed([CLANG.executable, '-E', '-P', fixture('containers.cc'), '-o', join(folder, 'input.ii')]);
    return ['-O2', '-w', '-S', 'input.ii', '-o', '-'];
  },
};

export const REAL_PROGRAMS: readonly RealProgram[] = [
  {
    name: 'xalan',
    packages: 'xalan',
    executable: '/usr/bin/Xalan',
    libraries: inLibraries('libxalan-c.so.112', 'libxerces-c-3.2.so', 'libstdc++.so.6'),
    async prepare(folder) {
      const orders = Array.from(
        { length: 40_000 },
        (_, id) =>
          `<order customer="c${(id * 37) % 499}"><item>part-${id}</item><price>${(id * 53) % 101}</price></order>`,
      );
      writeFileSync(join(folder, 'orders.xml'), `<orders>\n${orders.join('\n')}\n</orders>\n`);
      return ['orders.xml', fixture('orders.xsl')];
    },
  },
  {
    name: 'doxygen',
    packages: 'doxygen googletest',
    executable: '/usr/bin/doxygen',
    libraries: [],
    async prepare(folder) {
      const input = '/usr/src/googletest/googletest/include/gtest';
      if (!existsSync(input)) throw new Error(`${input} is missing: install googletest`);
      const settings = {
        INPUT: input,
        RECURSIVE: 'YES',
        SOURCE_BROWSER: 'YES',
        EXTRACT_ALL: 'YES',
        GENERATE_LATEX: 'NO',
        HAVE_DOT: 'NO',
        CLASS_GRAPH: 'TEXT',
        QUIET: 'YES',
        WARNINGS: 'NO',
      };
      writeFileSync(
        join(folder, 'Doxyfile'),
        Object.entries(settings)
          .map(([key, value]) => `${key} = ${value}\n`)
          .join(''),
      );
      return ['Doxyfile'];
    },
    outputFile: 'html/namespacetesting.html',
  },
  CLANG,
  {
    name: 'cmake',
    packages: 'cmake',
    executable: '/usr/bin/cmake',
    libraries: [],
    async prepare(folder) {
      copyFileSync(fixture('targets.cmake'), join(folder, 'CMakeLists.txt'));
      return ['--fresh', '-S', '.', '-B', 'build'];
    },
    outputFile: 'build/definitions.txt',
  },
  {
    name: 'gdb',
    packages: 'gdb',
    executable: '/usr/bin/gdb',
    libraries: [],
    async prepare(folder) {
      await succeed(['g++', '-g', fixture('containers.cc'), '-o', join(folder, 'subject')]);
      return ['-nx', '-batch', '-x', fixture('session.gdb'), 'subject'];
    },
  },
];

export function chosenPrograms({ programs }: Settings): RealProgram[] {
  return REAL_PROGRAMS.filter(({ name }) => programs.includes(name));
}

export function filesOf({ executable, libraries, packages }: RealProgram): string[] {
  const missing = [executable, ...libraries].find((path) => !existsSync(path));
  if (missing) throw new Error(`${missing} is missing: install ${packages}`);
  return [executable, ...libraries];
}

/** The files of the chosen programs that are larger than `size` bytes, smallest first. */
export function filesOver(size: number, settings: Settings): [path: string, size: number][] {
  return [...new Set(chosenPrograms(settings).flatMap(filesOf))]
    .map((path): [string, number] => [path, statSync(path).size])
    .filter((file) => file[1] > size)
    .sort((a, b) => a[1] - b[1]);
}

/** Installs the original and the hardened program in folders alike, so that nothing else differs between their runs. */
export async function installPair(program: RealProgram, folder: string, words: readonly string[]): Promise<Command[]> {
  const commands: Command[] = [];
  for (const variant of ['original', 'hardened']) {
    const [bin, lib, share] = ['bin', 'lib', 'share'].map((name) => join(folder, variant, name));
    for (const each of [bin, lib]) mkdirSync(each, { recursive: true });
    symlinkSync('/usr/share', share);
    for (const file of filesOf(program)) {
      const source = variant === 'hardened' ? await hardenedCopy(file) : file;
      copyFileSync(source, join(file === program.executable ? bin : lib, basename(file)));
    }
    commands.push({
      words: [join(bin, basename(program.executable)), ...words],
      cwd: folder,
      env: { LD_LIBRARY_PATH: lib },
    });
  }
  return commands;
}
